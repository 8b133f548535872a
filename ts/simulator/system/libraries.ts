// Compiles PL kernels and host programs into libraries that the runner loads.
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { EspalierError } from '../../support/errors';
import { readText } from '../../support/files';
import { packageRoot } from '../../support/installation';
import { cached, hashFile } from '../toolchain/cache';
import { compileLibrary } from '../toolchain/compile';
import type { Input } from '../toolchain/inputs';
import { findProgram, runTool } from '../toolchain/tools';
import { findHlsTop, hlsEntry } from './hls';
import { definesModule, isVerilog, MODEL_CLASS, verilogEntry } from './verilog';

export const plHeaderFolder: string = join(packageRoot, 'crates', 'simulator', 'fabric', 'include');

const FLAGS = ['-std=gnu++17', '-w', '-fwrapv', '-fno-strict-aliasing', '-fdiagnostics-color=never'];
/** Hidden symbols keep the statics of two instances apart. */
const KERNEL_FLAGS = [...FLAGS, '-O1', '-ffp-contract=off', '-fvisibility=hidden', '-fno-threadsafe-statics'];

const XRT_HEADERS = ['', '_aie', '_bo', '_device', '_graph', '_hw_context', '_kernel', '_uuid', '_xclbin'];
const XRT_FOLDERS = ['', 'xrt', 'experimental', 'xrt/experimental'];

/** Files that are compiled together, and how. */
export interface Sources {
  files: string[];
  include: string[];
  define: string[];
  /** Is told what each compile depended on. */
  onInputs?: (inputs: Input[]) => void;
}

export interface CompiledKernel {
  library: string;
  freeRunning: boolean;
}

/** Every name under which hosts include XRT, each leading to our one header. */
export function xrtHeaderNames(): Record<string, string> {
  const names = XRT_FOLDERS.flatMap((folder) => XRT_HEADERS.map((suffix) => join(folder, `xrt${suffix}.h`)));
  return Object.fromEntries(names.map((name) => [name, '#include <espalier/pl/xrt.h>\n']));
}

/** Gives a folder in the cache that holds these files. */
async function generated(files: Record<string, string>, signal?: AbortSignal): Promise<string> {
  const entry = await cached(['generated', files], signal, async (folder) => {
    for (const [name, text] of Object.entries(files)) {
      await mkdir(dirname(join(folder, name)), { recursive: true });
      await writeFile(join(folder, name), text);
    }
    return { value: null };
  });
  return entry.folder;
}

/** A host that includes the graph's source, and controls it by the ADF API, must first hand that API its device. */
export async function holdsGraph(hostFiles: string[]): Promise<boolean> {
  const texts = await Promise.all(hostFiles.map(readText));
  return texts.some((text) => /^[^/\n]*\bregisterXRT\s*\(/m.test(text));
}

/** Such a host is compiled in place of the graph's file, whose own `main` is there only under a simulator's macro. */
export async function hostAsGraph(
  hostFiles: string[],
  signal?: AbortSignal,
): Promise<{ file: string; include: string[] } | undefined> {
  if (!(await holdsGraph(hostFiles))) return undefined;
  const lines = ['#undef __AIESIM__', '#undef __X86SIM__', ...hostFiles.map((file) => `#include "${resolve(file)}"`)];
  const folder = await generated({ ...xrtHeaderNames(), 'host.cpp': `${lines.join('\n')}\n` }, signal);
  return { file: join(folder, 'host.cpp'), include: [folder, plHeaderFolder] };
}

export async function compileHost(
  { files, include, define, onInputs }: Sources,
  signal?: AbortSignal,
): Promise<string> {
  await Promise.all(files.map(readText));
  const folders = [await generated(xrtHeaderNames(), signal), plHeaderFolder, ...include];
  const request = { sources: files, flags: FLAGS, include: folders, define, linkFlags: ['-pthread'], signal };
  const { path, inputs } = await compileLibrary(request);
  onInputs?.(inputs);
  return path;
}

/** Undefined unless one of the files defines the kernel. */
export async function compileKernel(
  name: string,
  sources: Sources,
  signal?: AbortSignal,
): Promise<CompiledKernel | undefined> {
  for (const file of sources.files) {
    const text = await readText(file);
    if (isVerilog(file) && definesModule(text, name))
      return { library: await compileVerilog(name, file, sources, signal), freeRunning: true };
    const top = isVerilog(file) ? undefined : findHlsTop(text, name);
    if (!top) continue;
    const entry = join(await generated({ 'entry.cpp': hlsEntry(resolve(file), name, top) }, signal), 'entry.cpp');
    const others = sources.files.filter((other) => other !== file && !isVerilog(other));
    const include = [plHeaderFolder, ...sources.include];
    // Each instance loads its own copy, in which the other kernels' code is unused.
    const { path, inputs } = await compileLibrary({
      sources: [entry, ...others],
      flags: KERNEL_FLAGS,
      include,
      define: sources.define,
      signal,
    });
    sources.onInputs?.(inputs);
    return { library: path, freeRunning: top.freeRunning };
  }
  return undefined;
}

async function compileVerilog(name: string, path: string, sources: Sources, signal?: AbortSignal): Promise<string> {
  const verilator = await findProgram('verilator');
  if (!verilator) {
    throw new EspalierError(
      'MISSING_TOOL',
      `${path}: Verilog needs Verilator 5 (on Debian and Ubuntu, "apt install verilator")`,
    );
  }
  const files = sources.files.filter(isVerilog).map((file) => resolve(file));
  const folders = [...new Set([...files.map(dirname), ...sources.include.map((folder) => resolve(folder))])];
  // Verilator seeks a module in the file of its name. Vivado's users rely on any file beside it being searched.
  const beside = async (file: string): Promise<string[]> =>
    (await readdir(dirname(file))).filter(isVerilog).map((name) => join(dirname(file), name));
  const libraries = [...new Set((await Promise.all(files.map(beside))).flat())].filter((file) => !files.includes(file));
  const args = [
    ...libraries.flatMap((file) => ['-v', file]),
    ...[
      '--cc',
      '--top-module',
      name,
      '--prefix',
      MODEL_CLASS,
      '--no-timing',
      '--assert',
      '-Wno-fatal',
      '-Wno-lint',
      '-Wno-style',
    ],
    ...[...folders.flatMap((folder) => ['-y', folder]), ...sources.define.map((define) => `-D${define}`), ...files],
  ];
  const model = await cached(['verilated', await hashFile(verilator), args], signal, async (folder) => {
    const { ok, stderr } = await runTool([verilator, ...args, '--Mdir', folder], signal);
    if (!ok)
      throw new EspalierError(
        'COMPILE_ERROR',
        stderr
          .slice(Math.max(0, stderr.indexOf('%Error')))
          .replace(/^%Error[\w-]*: /gm, '')
          .trim(),
      );
    const read = (await readFile(join(folder, `${MODEL_CLASS}__verFiles.dat`), 'utf8')).matchAll(/^S .*?"(.*)"$/gm);
    const root = (await runTool([verilator, '--getenv', 'VERILATOR_ROOT'], signal)).stdout.trim();
    return {
      value: join(root, 'include'),
      inputs: [...read].map(([, input = '']) => input).filter((input) => !input.includes('verilator_bin')),
    };
  });
  sources.onInputs?.(model.inputs);
  const own = (await readdir(model.folder))
    .filter((file) => file.endsWith('.cpp'))
    .map((file) => join(model.folder, file));
  const header = await readText(join(model.folder, `${MODEL_CLASS}.h`));
  const text = verilogEntry({
    path,
    name,
    header,
    sources: ['verilated.cpp', 'verilated_threads.cpp', ...own],
    dataFolders: folders,
  });
  const entry = join(await generated({ 'entry.cpp': text }, signal), 'entry.cpp');
  const flags = [...KERNEL_FLAGS, '-isystem', model.value, '-isystem', join(model.value, 'vltstd')];
  return (await compileLibrary({ sources: [entry], flags, include: [plHeaderFolder], linkFlags: ['-pthread'], signal }))
    .path;
}
