// The compiler's flags for graph files and for kernels, and the precompiled header that goes with each.
import { readFile, writeFile } from 'node:fs/promises';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { cached } from './cache';
import { dependencyFlags, inputsOf, runCompiler } from './compile';
import { headerFolder, headersKey } from './headers';
import { timingFlags } from './kernel-timing';
import type { Compiler } from './tools';

export interface Target {
  /** `__AIE_ARCH__`. */
  architecture: number;
  timed: boolean;
  debug: boolean;
  memoryCheck: boolean;
}

/** One way of compiling. Equal flavors give equal code from equal sources. */
export interface Flavor {
  flags: string[];
  headers: string;
  processor: string;
}

// The device's compiler lets integers wrap, aliases freely and never fuses a multiply with an add.
const COMMON = ['-std=gnu++20', '-fPIC', '-w', '-fwrapv', '-fno-strict-aliasing', '-ffp-contract=off', '-fsigned-char'];

const BY_FAMILY = {
  gcc: [
    ...['-fpermissive', '-Wno-narrowing', '-fmax-errors=8', '-flifetime-dse=1', '-ftemplate-depth=4096'],
    // g++'s only way to let a function that lacks its `return` come back, as it does on the device.
    ...['-fsanitize=unreachable', '-fno-sanitize=return'],
  ],
  clang: ['-Wno-c++11-narrowing', '-Wno-register', '-ferror-limit=8', '-fno-strict-return', '-fbracket-depth=4096'],
};

// Each load and store becomes a call into the runner; crates/simulator/adf/src/memory_check.rs answers it.
const ASAN_SETTINGS = ['asan-instrumentation-with-call-threshold=0', 'asan-stack=0', 'asan-globals=0'];

export const MEMORY_CHECK_LINK_FLAGS: string[] = ['-Wl,--wrap=memcpy,--wrap=memmove,--wrap=memset'];

export async function graphFlavor(compiler: Compiler, target: Target): Promise<Flavor> {
  // Optimising would only cost time, and the call stack of each constructor tells what graph a kernel is in.
  const flags = [...sharedFlags(compiler, target), '-DESPALIER_KERNEL=0', '-O0'];
  return { flags, headers: await headersKey(), processor: '' };
}

export async function kernelFlavor(compiler: Compiler, target: Target): Promise<Flavor> {
  const { family } = compiler;
  const wholeMoves = family === 'gcc' ? ['-mmove-max=512', '-mstore-max=512'] : [];
  const wholeVectors = ['-mprefer-vector-width=512', ...wholeMoves];
  const native = process.arch === 'x64' ? ['-march=native', ...wholeVectors] : [];
  const asanSettings = ASAN_SETTINGS.flatMap((setting) =>
    family === 'gcc' ? ['--param', setting] : ['-mllvm', `-${setting}`],
  );
  const flags = [
    ...sharedFlags(compiler, target),
    ...['-DESPALIER_KERNEL=1', '-D__AIENGINE__', target.debug ? '-O0' : '-O2', ...native, '-fno-finite-loops'],
    // Hidden symbols are what keeps the copies of a library apart.
    ...['-fvisibility=hidden', '-fno-threadsafe-statics', ...(family === 'gcc' ? ['-fno-gnu-unique'] : [])],
    ...(target.timed ? timingFlags(family) : []),
    ...(target.memoryCheck ? ['-fsanitize=kernel-address', `-fsanitize=${BOUNDS[family]}`, ...asanSettings] : []),
  ];
  return { flags, headers: await headersKey(), processor: await processorFeatures() };
}

const BOUNDS = { gcc: 'bounds', clang: 'array-bounds' };

function sharedFlags({ family }: Compiler, { architecture, timed, debug }: Target): string[] {
  return [
    ...COMMON,
    ...BY_FAMILY[family],
    ...(debug ? ['-g'] : []),
    ...['-pipe', '-fdiagnostics-color=never', `-I${headerFolder}`],
    ...[`-D__AIE_ARCH__=${architecture}`, `-D__AIEARCH__=${architecture}`],
    ...[`-DESPALIER_TIMED=${Number(timed)}`, timed ? '-D__AIESIM__' : '-D__X86SIM__'],
  ];
}

let features: Promise<string> | undefined;

/** A cache may be shared by machines for which -march=native means different things. */
function processorFeatures(): Promise<string> {
  features ??= readFile('/proc/cpuinfo', 'utf8').then(
    (text) => /^(flags|Features).*/m.exec(text)?.[0] ?? '',
    () => cpus()[0]?.model ?? '',
  );
  return features;
}

/** The flavor's flags, with those that put its precompiled header before a source. */
export async function precompiledFlags(compiler: Compiler, flavor: Flavor, signal?: AbortSignal): Promise<string[]> {
  const isClang = compiler.family === 'clang';
  const { folder } = await cached(['prelude', compiler.identity, flavor], signal, async (staged) => {
    // g++ looks for NAME.gch beside the header that it is told to include.
    await writeFile(join(staged, 'prelude.h'), '#include <adf/prelude.h>\n');
    const files = ['-x', 'c++-header', join(headerFolder, 'adf', 'prelude.h'), '-o', join(staged, 'prelude.h.gch')];
    const extra = isClang ? ['-Xclang', '-fno-pch-timestamp', '-fpch-instantiate-templates'] : [];
    const rule = join(staged, 'prelude.d');
    await runCompiler(compiler, [...flavor.flags, ...extra, ...dependencyFlags(rule), '-c', ...files], signal);
    return { value: null, inputs: await inputsOf(rule, { compiler, include: [], fallbackInclude: [], define: [] }) };
  });
  const header = join(folder, 'prelude.h');
  return [...flavor.flags, ...(isClang ? ['-include-pch', `${header}.gch`] : ['-include', header])];
}
