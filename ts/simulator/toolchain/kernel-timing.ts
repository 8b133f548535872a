import { rm, writeFile } from 'node:fs/promises';
import { runNative } from '../../support/native';

export type CompilerFamily = 'gcc' | 'clang';

/** How one loop of a kernel was pipelined. */
export interface LoopReport {
  file: string;
  line: number;
  /** The cycles between the starts of two iterations. */
  interval: number;
  /** What sets the interval: the busiest issue slot, a chain of latencies, or too few registers. */
  limit: 'slots' | 'latency' | 'spills';
}

export interface TimedCompilation {
  family: CompilerFamily;
  device: string;
  /** The text of a device file. */
  deviceOverrides?: string | undefined;
  /** The object file to make. Temporary files go beside it. */
  output: string;
  /** Runs the compiler on the source, with its usual flags and these. */
  compile: (extraArguments: string[]) => Promise<unknown>;
  /** Runs the compiler with these arguments alone. */
  run: (compilerArguments: string[]) => Promise<unknown>;
}

const GCC_PARAMETERS = {
  // Helpers and lambdas dissolve into their kernel before the dump, as they do for the vendor's compiler.
  'early-inlining-insns': 200_000,
  'large-stack-frame': 1_000_000,
  // Vectors are copied whole, so the dump is the same for every host.
  'sra-max-scalarization-size-Ospeed': 8,
  // The hooks are inlined after the dump, however large their bodies.
  'max-inline-insns-single': 3000,
  'large-function-growth': 2000,
  'inline-unit-growth': 2000,
};

const FLAGS: Record<CompilerFamily, string[]> = {
  gcc: [
    // g++ inlines too late whatever an always_inline function calls, so its heuristics must do all the inlining.
    '-Dalways_inline=unused',
    '-fprofile-arcs',
    '-fprofile-update=single',
    '-fprofile-exclude-files=espalier/co(st|re)/[a-z_]+[.]h(pp)?$;adf/kernel/entry[.]h$',
    ...Object.entries(GCC_PARAMETERS).map(([name, value]) => `--param=${name}=${value}`),
  ],
  // The second run of the compiler unrolls and vectorises.
  clang: ['-fno-unroll-loops', '-fno-vectorize', '-fno-slp-vectorize', '-gline-tables-only'],
};

/** For the timed compilation of kernel sources, and of their precompiled header. */
export function timingFlags(family: CompilerFamily): string[] {
  return FLAGS[family];
}

/** Compiles a kernel source to an object that counts its own cycles. */
export async function compileTimed(compilation: TimedCompilation): Promise<LoopReport[]> {
  const { family, device, deviceOverrides, output, compile, run } = compilation;
  const isGcc = family === 'gcc';
  const code = `${output}.${isGcc ? 's' : 'll'}`;
  const dump = `${output}.dump`;
  try {
    // g++ writes no dump for a source without functions.
    await writeFile(dump, '');
    await compile(['-S', isGcc ? `-fdump-ipa-profile-asmname-lineno-uid=${dump}` : '-emit-llvm', '-o', code]);
    const request = { device, code, ...(deviceOverrides ? { deviceOverrides } : {}), ...(isGcc ? { dump } : {}) };
    const loops = await runNative({}, (native) => native.timeKernel(request));
    await run(['-c', ...(isGcc ? [] : ['-O2', '-fPIC', '-ffp-contract=off', '-w']), code, '-o', output]);
    return JSON.parse(loops) as LoopReport[];
  } finally {
    await Promise.all([code, dump].map((file) => rm(file, { force: true })));
  }
}
