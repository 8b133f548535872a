// The page on the commands, from the same declarations as their --help. It needs a build.
import { join } from 'node:path';
import type { Command } from 'commander';
import { packageRoot } from '../../ts/support/installation';
import { flagOf } from '../../ts/support/options';
import { code, page, prose, sentence, table } from './markdown';

const { createProgram, optionsOf }: typeof import('../../ts/cli/command') = require(
  join(packageRoot, 'dist', 'cli', 'command.js'),
);

const INTRODUCTION = `Every command takes \`--help\` and \`--json\`. With \`--json\`, standard output is one JSON object, and all else goes to standard
error. Relative paths start from the working directory. The last column of each table gives the option's name in [the library](library.md).

| Exit status | Meaning |
|---|---|
| 0 | done |
| 1 | the run failed |
| 2 | bad usage or input; the message names the file, the place and the cause |
| 130, 143 | stopped by Ctrl-C or by SIGTERM |`;

function leavesOf(command: Command, words: string[] = []): [name: string, command: Command][] {
  if (command.commands.length === 0) return [[words.join(' '), command]];
  return command.commands.flatMap((child) => leavesOf(child, [...words, child.name()]));
}

function sectionOf([name, command]: [string, Command]): string[] {
  const operands = command.registeredArguments.map((operand) => [code(operand.name()), prose(operand.description)]);
  const flags = Object.entries(optionsOf(command)).flatMap(([option, declared]) => {
    const [usage, { help, fallback = '', negation, isRequired }] = [flagOf(option, declared), declared];
    if (usage === undefined) return [];
    const row = [code(usage), prose(help), isRequired ? 'required' : prose(String(fallback)), code(option)];
    const negated = usage.replace(/.*--(\S+).*/, '--no-$1');
    return negation ? [row, [code(negated), prose(negation), '', code(`${option}: false`)]] : [row];
  });
  return [
    `## ${name}`,
    sentence(command.description()),
    `    espalier ${name} ${command.usage()}`,
    table(['Operand', 'Meaning'], operands),
    table(['Flag', 'Meaning', 'Default', 'Option'], flags),
  ];
}

export function commandsPage(): string {
  const commands = leavesOf(createProgram());
  const index = commands.map(([name, command]) => [
    `[${code(name)}](#${name.replaceAll(' ', '-')})`,
    prose(command.description()),
  ]);
  return page(['# Commands', table(['Command', 'Does'], index), INTRODUCTION, ...commands.flatMap(sectionOf)]);
}
