#!/usr/bin/env node
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Command, CommanderError } from 'commander';
import { printJsonError, reportFailure } from '../support/execute';
import { version } from '../support/installation';

const commandFolder = join(__dirname, 'commands');

/** `commands/NAME.ts` exports `register`. Only the command that was asked for is loaded, to keep start-up short. */
function registerCommands(program: Command, asked: string | undefined): void {
  const names = readdirSync(commandFolder)
    .filter((file) => file.endsWith('.js'))
    .map((file) => file.slice(0, -'.js'.length));
  for (const name of asked !== undefined && names.includes(asked) ? [asked] : names) {
    (require(join(commandFolder, name)) as { register(program: Command): void }).register(program);
  }
}

function addJsonFlag(command: Command): void {
  if (command.commands.length === 0) command.option('--json', 'print one JSON object, and all else to standard error');
  command.commands.forEach(addJsonFlag);
}

async function main(args: string[]): Promise<void> {
  const program = new Command('espalier')
    .description("Simulates AMD's AI Engine array and prunes ONNX models by channel.")
    .version(version)
    .exitOverride();
  registerCommands(program, args[0]);
  addJsonFlag(program);
  try {
    await program.parseAsync(args, { from: 'user' });
  } catch (error) {
    const json = args.includes('--json');
    if (!(error instanceof CommanderError)) return reportFailure(error, json);
    if (error.exitCode === 0) return;
    if (json) printJsonError('INVALID_ARGUMENT', error.message);
    process.exitCode = 2;
  }
}

// A reader such as `head` may close the pipe early; that is no failure of ours.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

void main(process.argv.slice(2));
