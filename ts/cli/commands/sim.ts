import { type Command, Option } from 'commander';
import { build } from '../../simulator/project/build';
import type { BuildSettings, RunSettings } from '../../simulator/project/options';
import { hasFailed, summarize } from '../../simulator/project/result';
import { run } from '../../simulator/project/run';
import { checkTraceOptions } from '../../simulator/trace/options';
import { execute } from '../../support/execute';
import { positiveNumber, repeated, wholeNumber } from '../arguments';
import { addSystemFlags } from '../system-options';
import { addTraceFlags } from '../trace-options';

type Flags = Omit<BuildSettings, 'graph'> & RunSettings & { json?: boolean };

export function register(program: Command): void {
  const command = program
    .command('sim')
    .description('build and run an ADF project')
    .argument('<graph>', 'the C++ file with the graph and main()')
    .argument('[host arguments...]', 'after --, the arguments of the --host program')
    .option('-I, --include <folder>', 'search this folder for headers and kernel sources; may be repeated', repeated)
    .option('-D, --define <name[=value]>', 'define a macro for all sources; may be repeated', repeated)
    .option('--device <name>', 'vc1902 (the default), ve2802 or npu1')
    .option('--device-file <file>', "override the device's figures, from JSON")
    .addOption(
      new Option('--mode <mode>', 'count cycles, or only compute').choices(['timed', 'functional']).default('timed'),
    )
    .option('--input-dir <folder>', "where the graph's input files are (default: the working directory)")
    .option('--output-dir <folder>', 'in place of aiesimulator_output or x86simulator_output')
    .option('--cycle-timeout <cycles>', 'stop after this many cycles of the array', wholeNumber)
    .option('--timeout <seconds>', 'stop after this long, not counting the build', positiveNumber)
    .option('--memory-limit <MB>', 'stop a run that uses more memory than this', positiveNumber)
    .option('--constraints <file>', 'placement constraints and pinned cycles, as JSON; may be repeated', repeated)
    .option('--pl-freq <MHz>', 'the clock of PLIOs that state none', positiveNumber)
    .option('--stack-size <bytes>', 'the stack of kernels that state none', wholeNumber)
    .option('--heap-size <bytes>', 'the heap of kernels that state none', wholeNumber)
    .option('--enable-memory-check', 'stop at the first access of a kernel outside its buffers or arrays')
    .option('--gdb', 'build for debugging, and stop in gdb before main()');
  addTraceFlags(addSystemFlags(command)).action(simulateProject);
}

function simulateProject(graph: string, hostArgs: string[], flags: Flags): Promise<void> {
  return execute(flags, async ({ signal, onProgress }) => {
    checkTraceOptions(flags);
    // A log needs no line for each source, and the project's own output must not land on a line of progress.
    const shown = process.stderr.isTTY ? onProgress : undefined;
    const built = await build({ ...flags, graph, signal, onProgress: shown });
    if (shown) process.stderr.write('\r\x1b[K');
    // Under gdb, Ctrl-C belongs to gdb.
    if (flags.gdb) process.removeAllListeners('SIGINT').on('SIGINT', () => undefined);
    const result = await run(built, {
      ...flags,
      hostArgs,
      signal,
      onProgress,
      stdout: flags.json ? 'stderr' : 'stdout',
    });
    for (const warning of result.warnings ?? []) process.stderr.write(`warning: ${warning}\n`);
    if (result.message) process.stderr.write(`${result.message}\n`);
    return { json: result, text: summarize(result), failed: hasFailed(result) };
  });
}
