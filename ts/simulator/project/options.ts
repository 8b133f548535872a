import { anyText, boolean, callback, oneOf, oneOrMore, path, positive, text, whole } from '../../support/kinds';
import { flag, type OptionsOf, option, required } from '../../support/options';
import { LONG_WORK, type LongWork } from '../../support/progress';
import { SYSTEM_OPTIONS, type SystemOptions } from '../system/options';
import { TRACE_OPTIONS } from '../trace/options';
import type { TouchedFiles } from './private-folder';

export type SimulationMode = 'timed' | 'functional';

export const DEFAULT_DEVICE = 'vc1902';

/** What decides the compiled project. */
export const BUILD_OPTIONS = {
  graph: required(option(path, 'the C++ file with the graph and main()')),
  include: flag(oneOrMore(path), '-I <folder>', 'search this folder for headers and kernel sources; may be repeated'),
  define: flag(oneOrMore(anyText), '-D <name[=value]>', 'define a macro for all sources; may be repeated'),
  device: flag(text, '<name>', 'the array, such as ve2802 or npu1', DEFAULT_DEVICE),
  deviceFile: flag(path, '<file>', "override the device's figures, from JSON"),
  mode: flag(oneOf('timed', 'functional'), '<mode>', 'timed counts cycles, and functional only computes', 'timed'),
  constraints: flag(oneOrMore(path), '<file>', 'placement constraints and pinned cycles, as JSON; may be repeated'),
  plFreq: flag(positive, '<MHz>', 'the clock of PLIOs that state none, in MHz'),
  stackSize: flag(whole(), '<bytes>', 'the stack of kernels that state none, in bytes'),
  heapSize: flag(whole(), '<bytes>', 'the heap of kernels that state none, in bytes'),
  xlopt: flag(
    whole(),
    '<level>',
    "time the kernels as the vendor's compiler builds them at this level, from 0 to 2",
    '1',
  ),
  fastFloats: flag(boolean, '', "time scalar floats as the vendor's compiler builds them with this flag"),
  enableMemoryCheck: flag(boolean, '', 'stop at the first access of a kernel outside its buffers or arrays'),
};

export const RUN_OPTIONS = {
  inputDir: flag(path, '<folder>', "where the graph's input files are", 'the working directory'),
  outputDir: flag(path, '<folder>', 'in place of aiesimulator_output or x86simulator_output'),
  cycleTimeout: flag(whole(), '<cycles>', 'stop after this many cycles of the array'),
  timeout: flag(positive, '<seconds>', 'stop after this many seconds, not counting the build'),
  graphLatency: flag(
    boolean,
    '',
    'write T_<file> for each input file: its beats, with the times at which they entered',
  ),
  memoryLimit: flag(positive, '<MB>', 'end a run as crashed where it uses more megabytes than this'),
  onOutput: option(
    callback<(text: string, stream: 'stdout' | 'stderr') => void>(),
    'takes what the project prints, which otherwise goes to standard error',
  ),
  ...SYSTEM_OPTIONS,
  ...TRACE_OPTIONS,
};

export const SIMULATE_OPTIONS = { ...BUILD_OPTIONS, ...RUN_OPTIONS, ...LONG_WORK };

export type BuildOptions = OptionsOf<typeof BUILD_OPTIONS>;
export type RunOptions = OptionsOf<typeof RUN_OPTIONS>;
export type SimulateOptions = OptionsOf<typeof SIMULATE_OPTIONS>;

/** What only our own commands set. */
export interface BuildSettings extends BuildOptions, Pick<SystemOptions, 'host'>, LongWork {
  /** Further macros for single kernels, by the name of their function, or `*` for all. */
  kernelDefines?: Record<string, string[]>;
  /** Keeps the names of the graph's members, such as `gr.k[0]`, for a host. `host` and `constraints` imply it. */
  variableNames?: boolean;
  /** Builds without optimisation and with debug information. */
  gdb?: boolean;
  /** Where sources are sought first, in place of the working directory. */
  home?: string;
  /** The working directory of the graph's constructors. */
  cwd?: string;
}

export interface RunSettings extends RunOptions, LongWork {
  /** The default is `auto` in timed mode, and else `none`. */
  timestamps?: 'none' | 'auto' | 'nanoseconds';
  /** Where the project's standard output goes, unless `onOutput` takes it. The default is `stderr`. */
  stdout?: 'stdout' | 'stderr' | 'ignore';
  /** A text image of global memory, in which the blocks of `GMIO::malloc` follow each other from address 0. */
  gmInitFile?: string;
  /** Leaves a dump of those blocks even without an image. */
  dumpGlobalMemory?: boolean;
  /** The working directory of the project's own code. Paths among the options still start from ours. */
  cwd?: string;
  /** Where the default input and output folders are, in place of the working directory. */
  home?: string;
  /**
   * With `outputs`, the project's code finds `outputDir` under the usual output folder's name. With `job`, it also finds
   * the files of `inputDir` in its working directory, and what it writes there goes to `outputDir`.
   */
  isolation?: 'outputs' | 'job';
  onFiles?: (touched: TouchedFiles) => void;
  /** A fault of the machine, such as a full disk, rejects instead of ending the run as `crashed`. */
  rejectsOnIoError?: boolean;
  /** Runs the project under gdb, on this process's terminal. */
  gdb?: boolean;
}
