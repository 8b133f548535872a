import type { Command } from 'commander';
import { build } from '../../simulator/project/build';
import { SIMULATE_OPTIONS } from '../../simulator/project/options';
import { withOutputFolder } from '../../simulator/project/output-folder';
import { hasFailed, summarize } from '../../simulator/project/result';
import { run } from '../../simulator/project/run';
import { checkTraceOptions } from '../../simulator/trace/options';
import { boolean } from '../../support/kinds';
import { flag } from '../../support/options';
import { define, printWarnings } from '../command';

const OPTIONS = { ...SIMULATE_OPTIONS, gdb: flag(boolean, '', 'build for debugging, and stop in gdb before main()') };

export function register(program: Command): void {
  const command = program
    .command('sim')
    .description('build and run an ADF project')
    .argument('<graph>', OPTIONS.graph.help)
    .argument('[host arguments...]', 'after --, the arguments of the --host program');
  define(command, OPTIONS, async (options, graph: string, hostArgs: string[]) => {
    checkTraceOptions(options);
    // A log needs no line for each source, and the project's own output must not land on a line of progress.
    const shown = process.stderr.isTTY ? options.onProgress : undefined;
    const stdout = command.opts().json ? 'stderr' : 'stdout';
    const result = await withOutputFolder(options, async (outputDir) => {
      const built = await build({ ...options, graph, onProgress: shown });
      if (shown) process.stderr.write('\r\x1b[K');
      // Under gdb, Ctrl-C belongs to gdb.
      if (options.gdb) process.removeAllListeners('SIGINT').on('SIGINT', () => undefined);
      return run(built, { ...options, outputDir: await outputDir, hostArgs, stdout, isolation: 'outputs' });
    });
    printWarnings(result.warnings ?? []);
    if (result.message) process.stderr.write(`${result.message}\n`);
    return { json: result, text: summarize(result), failed: hasFailed(result) };
  });
}
