import type { Command } from 'commander';
import { diagnose } from '../../doctor';
import { define } from '../command';

export function register(program: Command): void {
  const command = program
    .command('doctor')
    .description('show which tools were found, and what to install for the rest');
  define(command, {}, async () => {
    const findings = await diagnose();
    const width = Math.max(...findings.map(({ name }) => name.length));
    const lines = findings.map(
      ({ name, found, neededFor, detail }) =>
        `${name.padEnd(width)}  ${found ? detail : `MISSING, needed for ${neededFor}: ${detail}`}`,
    );
    return { json: { findings }, text: lines.join('\n') };
  });
}
