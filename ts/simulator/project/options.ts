import { checkType, invalidOption } from '../../support/checks';
import type { LongWork } from '../../support/progress';
import { SYSTEM_OPTION_NAMES, type SystemOptions } from '../system/options';
import { TRACE_OPTION_NAMES, type TraceOptions } from '../trace/options';

export type SimulationMode = 'timed' | 'functional';

/** What decides the compiled project. Relative paths start from the working directory. */
export interface BuildOptions {
  /** The C++ file with the graph and `main`. */
  graph: string;
  /** Folders to search for headers and kernel sources, like `-I`. */
  include?: string | string[];
  /** Macros for all sources, like `-D`: `NAME` or `NAME=VALUE`. */
  define?: string | string[];
  /** `vc1902` by default. */
  device?: string;
  /** A JSON file that overrides figures of the device. */
  deviceFile?: string;
  /** `timed` by default. */
  mode?: SimulationMode;
  /** JSON files of placement constraints and pinned cycles. */
  constraints?: string | string[];
  /** The clock of PLIOs that state none, in MHz. */
  plFreq?: number;
  /** Bytes, for kernels that state none. */
  stackSize?: number;
  heapSize?: number;
  /** Stops at the first access of a kernel outside its buffers or arrays. */
  enableMemoryCheck?: boolean;
}

export interface RunOptions extends TraceOptions, SystemOptions {
  /** Where the graph's input files are sought. */
  inputDir?: string;
  /** In place of `aiesimulator_output` or `x86simulator_output`. */
  outputDir?: string;
  /** Stops the run after this many cycles of the array. */
  cycleTimeout?: number;
  /** Stops the run after this many seconds. The build does not count. */
  timeout?: number;
  /** Ends the run as `crashed` where it uses more than this many megabytes. */
  memoryLimit?: number;
  /** Takes what the project prints, which otherwise goes to standard error. */
  onOutput?: (text: string, stream: 'stdout' | 'stderr') => void;
}

export type SimulateOptions = BuildOptions & RunOptions & LongWork;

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
  /** The working directory of the project's own code. Paths among the options still start from ours. */
  cwd?: string;
  /** A fault of the machine, such as a full disk, rejects instead of ending the run as `crashed`. */
  rejectsOnIoError?: boolean;
  /** Runs the project under gdb, on this process's terminal. */
  gdb?: boolean;
}

type Check = (name: string, value: unknown) => void;

const ofType =
  (type: string): Check =>
  (name, value) =>
    checkType(name, value, type);

const paths: Check = (name, value) => {
  for (const item of [value].flat()) checkType(name, item, 'path');
};

const positive: Check = (name, value) => {
  if (typeof value !== 'number' || !(value > 0 && value < Infinity))
    throw invalidOption(`${name} must be a number above 0`);
};

const BUILD_CHECKS: Record<keyof BuildOptions, Check> = {
  graph: ofType('path'),
  include: paths,
  define: (name, value) => {
    for (const item of [value].flat()) checkType(name, item, 'string');
  },
  device: ofType('string'),
  deviceFile: ofType('path'),
  mode: (name, value) => {
    if (value !== 'timed' && value !== 'functional') throw invalidOption(`${name} must be "timed" or "functional"`);
  },
  constraints: paths,
  plFreq: positive,
  stackSize: ofType('whole number'),
  heapSize: ofType('whole number'),
  enableMemoryCheck: ofType('boolean'),
};

export const BUILD_OPTION_NAMES = Object.keys(BUILD_CHECKS) as (keyof BuildOptions)[];

const CHECKS: Record<Exclude<keyof SimulateOptions, keyof TraceOptions | keyof SystemOptions>, Check> = {
  ...BUILD_CHECKS,
  inputDir: ofType('path'),
  outputDir: ofType('path'),
  cycleTimeout: ofType('whole number'),
  timeout: positive,
  memoryLimit: positive,
  onOutput: ofType('function'),
  signal: ofType('object'),
  onProgress: ofType('function'),
};

export const SIMULATE_OPTION_NAMES: string[] = [...Object.keys(CHECKS), ...TRACE_OPTION_NAMES, ...SYSTEM_OPTION_NAMES];

/** A mistyped option would otherwise be ignored without a word. `id` is a batch line's own field. */
export function checkOptions(options: SimulateOptions): void {
  if (typeof options?.graph !== 'string') throw invalidOption('graph must name the C++ file of the graph');
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || name === 'id') continue;
    if (!SIMULATE_OPTION_NAMES.includes(name)) {
      throw invalidOption(`there is no option "${name}"; there are ${SIMULATE_OPTION_NAMES.join(', ')}`);
    }
    CHECKS[name as keyof typeof CHECKS]?.(name, value);
  }
}
