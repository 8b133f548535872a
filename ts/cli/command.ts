// Gives a command the flags that its table of options declares.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Command, Option as Flag, InvalidArgumentError } from 'commander';
import { execute, type Outcome } from '../support/execute';
import { version } from '../support/installation';
import { flagOf, helpOf, type Option, type OptionsOf, type Table } from '../support/options';
import type { LongWork } from '../support/progress';

type Flags<D> = OptionsOf<D> & Required<LongWork>;

const tables = new WeakMap<Command, Table>();

/** The options of a command, by their names in the library. */
export function optionsOf(command: Command): Table {
  return tables.get(command) ?? {};
}

/** `commands/NAME.ts` exports `register`. Only the command that was `asked` for is loaded, to keep start-up short. */
export function createProgram(asked?: string): Command {
  const program = new Command('espalier')
    .description("Simulates AMD's AI Engine array and prunes ONNX models by channel.")
    .version(version)
    .exitOverride();
  const folder = join(__dirname, 'commands');
  const names = readdirSync(folder).flatMap((file) => /^(.*)\.js$/.exec(file)?.[1] ?? []);
  for (const name of asked !== undefined && names.includes(asked) ? [asked] : names) {
    (require(join(folder, name)) as { register(program: Command): void }).register(program);
  }
  return program;
}

/** `run` gets the flags that were given, by their names in the library, and then the operands. */
export function define<D extends Table, Operands extends unknown[]>(
  command: Command,
  table: D,
  run: (options: Flags<D>, ...operands: Operands) => Promise<Outcome>,
): void {
  tables.set(command, table);
  const names = Object.entries(table).flatMap(([name, declared]) => {
    const usage = flagOf(name, declared);
    return usage === undefined ? [] : [[name, addFlag(command, usage, declared)] as const];
  });
  command.option('--json', 'print one JSON object, and all else to standard error').action(() => {
    const typed = names.filter(([, attribute]) => command.getOptionValueSource(attribute) === 'cli');
    const options = Object.fromEntries(typed.map(([name, attribute]) => [name, command.getOptionValue(attribute)]));
    return execute(command.opts(), (work) =>
      run({ ...options, ...work } as Flags<D>, ...(command.processedArgs as Operands)),
    );
  });
}

/** Gives the name under which commander keeps the flag's value. */
function addFlag(command: Command, usage: string, declared: Option): string {
  const { kind, negation, isRequired = false } = declared;
  const flag = new Flag(usage, helpOf(declared)).makeOptionMandatory(isRequired);
  if (flag.required) {
    flag.argParser((typed, earlier) => {
      const value = kind.parse ? kind.parse(typed, earlier) : typed;
      if (!kind.accepts(value)) throw new InvalidArgumentError(`Expected ${kind.expected}.`);
      return value;
    });
  }
  command.addOption(flag);
  if (negation) command.option(`--no-${flag.name()}`, negation);
  return flag.attributeName();
}

export function printWarnings(warnings: readonly string[]): void {
  for (const warning of warnings)
    process.stderr.write(`${process.stderr.isTTY ? '\r\x1b[K' : ''}warning: ${warning}\n`);
}
