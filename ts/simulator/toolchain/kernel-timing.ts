// Timed kernels. A source is compiled once, to code that counts and to its form. The form is then timed for a device.
import { readFile, rm, writeFile } from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';
import type { LoopReport } from '../../support/border';
import { runNative } from '../../support/native';
import { cached, cacheFolder, hashOf } from './cache';
import { headerFolder } from './headers';

export type CompilerFamily = 'gcc' | 'clang';

export interface TimedCompilation {
  family: CompilerFamily;
  /** A name that no other source of the project has. */
  unit: string;
  /** The object file to make. The form and temporary files go beside it. */
  output: string;
  /** Runs the compiler on the source, with its usual flags and these. */
  compile: (extraArguments: string[]) => Promise<unknown>;
  /** Runs the compiler with these arguments alone. */
  run: (compilerArguments: string[]) => Promise<unknown>;
}

/** All that a kernel's time depends on beside its code. */
export interface TimingModel {
  device: string;
  /** The text of a device file. */
  deviceOverrides: string | undefined;
  xlopt: number | undefined;
  fastFloats: boolean | undefined;
  /** Changes with the code of the model. */
  salt: string;
}

export interface KernelTiming {
  /** Equal for equal weights. */
  key: string;
  /** C, to be linked with the source's object. */
  weights: string;
  loops: LoopReport[];
}

const FORM = 'kernel.form';
const WEIGHTS = 'weights.c';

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
  clang: [
    // The second run of the compiler unrolls and vectorises.
    ...['-fno-unroll-loops', '-fno-vectorize', '-fno-slp-vectorize', '-gline-tables-only'],
    // Loops stay loops, and helpers dissolve as they do under g++.
    ...['-mllvm', '-disable-loop-idiom-all', '-mllvm', '-inline-threshold=200000'],
  ],
};

/** For the timed compilation of kernel sources, and of their precompiled header. */
export function timingFlags(family: CompilerFamily): string[] {
  return FLAGS[family];
}

/** Compiles a kernel source to an object that counts what it runs. */
export async function compileTimed({ family, unit, output, compile, run }: TimedCompilation): Promise<void> {
  const isGcc = family === 'gcc';
  const form = join(dirname(output), FORM);
  const [code, dump] = [`${output}.${isGcc ? 's' : 'll'}`, `${output}.dump`];
  const foreign = [headerFolder + sep, cacheFolder() + sep, '/usr/include/', '/usr/lib/', '/usr/bin/../', '<'];
  try {
    // g++ writes no dump for a source without functions.
    await writeFile(dump, '');
    await compile(['-S', isGcc ? `-fdump-ipa-profile-asmname-lineno-uid=${dump}` : '-emit-llvm', '-o', code]);
    const request = { code, form, unit, foreign, ...(isGcc && { dump }) };
    const { typedefs, tables } = await runNative({}, (native) => native.prepareKernel(request));
    await run(['-c', ...(isGcc ? [] : ['-O2', '-fPIC', '-ffp-contract=off', '-w']), code, '-o', output]);
    if (!typedefs && !tables) return;
    // Only its raw trees say what a typedef means, and only code that is not unrolled keeps every table.
    const trees = typedefs ? [`-fdump-tree-original-raw-slim=${dump}`] : [];
    const rolled = ['-S', '-fdisable-ipa-inline', '-fdisable-tree-cunrolli', '-fdisable-tree-cunroll', '-o', code];
    await compile([...trees, ...(tables ? rolled : ['-fsyntax-only'])]);
    await runNative({}, (native) => native.completeKernel(form, typedefs ? dump : null, tables ? code : null));
  } finally {
    await Promise.all([code, dump].map((file) => rm(file, { force: true })));
  }
}

/** `object` is the cache's entry of a timed compilation. */
export async function timeKernel(
  object: { key: string; folder: string },
  model: TimingModel,
  signal: AbortSignal,
): Promise<KernelTiming> {
  const { folder, value } = await cached(['timing', object.key, model], signal, async (staged) => {
    const files = { form: join(object.folder, FORM), weights: join(staged, WEIGHTS) };
    const loops = await runNative({ signal }, (native) => native.timeKernel({ ...model, ...files }));
    return { value: { loops, key: hashOf(await readFile(files.weights, 'latin1')) } };
  });
  return { ...value, weights: join(folder, WEIGHTS) };
}
