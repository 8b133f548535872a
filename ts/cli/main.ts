#!/usr/bin/env node
import { CommanderError } from 'commander';
import { printJsonError, reportFailure } from '../support/execute';
import { keepPathsAsTyped } from '../support/kinds';
import { createProgram } from './command';

async function main(args: string[]): Promise<void> {
  keepPathsAsTyped();
  try {
    await createProgram(args[0]).parseAsync(args, { from: 'user' });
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
