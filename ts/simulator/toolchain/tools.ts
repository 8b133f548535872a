// Finds and runs the host's compiler and its companions.
import { spawn } from 'node:child_process';
import { setMaxListeners } from 'node:events';
import { constants } from 'node:fs';
import { access, realpath, stat } from 'node:fs/promises';
import { delimiter, resolve } from 'node:path';
import { threadsFor } from '../../support/budget';
import { abortedError, EspalierError, throwIfAborted } from '../../support/errors';

export interface Compiler {
  /** The program, and any arguments that `CXX` gives it. */
  command: [string, ...string[]];
  family: 'gcc' | 'clang';
  /** The first number of its version. */
  major: number;
  /** Changes whenever the same command could give other code. */
  identity: string;
}

export interface ToolResult {
  ok: boolean;
  stdout: string;
  stderr: string;
}

const compilers = new Map<string, Promise<Compiler>>();

/** `CXX`, or else g++, or else clang++. */
export function findCompiler(): Promise<Compiler> {
  const key = `${process.env.CXX}\0${process.env.PATH}`;
  const found = compilers.get(key) ?? searchCompiler(process.env.CXX?.trim());
  compilers.set(key, found);
  found.catch(() => compilers.delete(key));
  return found;
}

async function searchCompiler(chosen: string | undefined): Promise<Compiler> {
  const candidates = chosen ? [[chosen], chosen.split(/\s+/)] : [['g++'], ['clang++']];
  for (const [name = '', ...args] of candidates) {
    const path = await findProgram(name);
    if (!path) continue;
    const real = await realpath(path);
    const { size, mtimeMs } = await stat(real);
    const command: Compiler['command'] = [path, ...args];
    return { command, ...(await versionOf(command)), identity: [real, size, mtimeMs, ...args].join(' ') };
  }
  throw new EspalierError(
    'MISSING_TOOL',
    chosen
      ? `CXX is "${chosen}", but there is no such program`
      : 'no C++ compiler was found: install g++ 12 or clang++ 14 or later (on Debian and Ubuntu, "apt install g++")',
  );
}

async function versionOf(command: Compiler['command']): Promise<Pick<Compiler, 'family' | 'major'>> {
  const { stdout } = await runTool([...command, '-x', 'c++', '-E', '-dM', '/dev/null']);
  const family = /__clang_major__/.test(stdout) ? 'clang' : 'gcc';
  const major = (family === 'clang' ? /__clang_major__ (\d+)/ : /__GNUC__ (\d+)/).exec(stdout)?.[1];
  return { family, major: Number(major ?? 0) };
}

export async function findProgram(name: string): Promise<string | undefined> {
  for (const folder of name.includes('/') ? ['.'] : (process.env.PATH ?? '').split(delimiter)) {
    const path = resolve(folder, name);
    try {
      await access(path, constants.X_OK);
      if ((await stat(path)).isFile()) return path;
    } catch {
      // It may be in a later folder.
    }
  }
  return undefined;
}

let usedSlots = 0;
const waiting: (() => void)[] = [];

async function takeSlot(signal: AbortSignal | undefined): Promise<void> {
  throwIfAborted(signal);
  if (usedSlots < threadsFor()) return void usedSlots++;
  await new Promise<void>((grant, refuse) => {
    const leave = (): void => {
      waiting.splice(waiting.indexOf(enter), 1);
      refuse(abortedError(signal));
    };
    const enter = (): void => {
      signal?.removeEventListener('abort', leave);
      grant();
    };
    waiting.push(enter);
    signal?.addEventListener('abort', leave, { once: true });
  });
}

function releaseSlot(): void {
  const next = waiting.shift();
  if (next) next();
  else usedSlots--;
}

/** Runs at most one tool per core, however many builds overlap. */
export async function runTool(command: string[], signal?: AbortSignal): Promise<ToolResult> {
  await takeSlot(signal);
  try {
    throwIfAborted(signal);
    return await spawnTool(command, signal);
  } finally {
    releaseSlot();
  }
}

function spawnTool([program = '', ...args]: string[], signal: AbortSignal | undefined): Promise<ToolResult> {
  return new Promise((done, fail) => {
    // A group of its own lets an abort reach the compiler's children. Diagnostics are parsed, so they are in English.
    const env = { ...process.env, LC_ALL: 'C' };
    const child = spawn(program, args, { env, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
    const output = { stdout: '', stderr: '' };
    for (const stream of ['stdout', 'stderr'] as const) {
      child[stream]?.setEncoding('utf8').on('data', (text: string) => {
        output[stream] += text;
      });
    }
    const stop = (): void => {
      try {
        if (child.pid) process.kill(-child.pid, 'SIGTERM');
      } catch {
        // It has just ended.
      }
    };
    signal?.addEventListener('abort', stop);
    child.on('error', (error) => fail(new EspalierError('MISSING_TOOL', `${program} cannot be run: ${error.message}`)));
    child.on('close', (status) => {
      signal?.removeEventListener('abort', stop);
      if (signal?.aborted) fail(abortedError(signal));
      else done({ ok: status === 0, ...output });
    });
  });
}

/** Like `Promise.all`, but the first failure stops the other tasks, and none is still running when it rejects. */
export async function together<T>(
  outer: AbortSignal | undefined,
  tasks: ((signal: AbortSignal) => Promise<T>)[],
): Promise<T[]> {
  const controller = new AbortController();
  const stop = (): void => controller.abort();
  const failures: unknown[] = [];
  if (outer?.aborted) stop();
  outer?.addEventListener('abort', stop);
  setMaxListeners(0, controller.signal);
  const note = (error: unknown): undefined => {
    failures.push(error);
    stop();
  };
  const results = await Promise.all(tasks.map((task) => task(controller.signal).catch(note)));
  outer?.removeEventListener('abort', stop);
  throwIfAborted(outer);
  if (failures.length > 0) throw failures[0];
  return results as T[];
}
