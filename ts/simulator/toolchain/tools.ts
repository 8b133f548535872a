// Finds and runs the host's compiler and its companions.
import { spawn } from 'node:child_process';
import { setMaxListeners } from 'node:events';
import { constants } from 'node:fs';
import { access, realpath, stat } from 'node:fs/promises';
import { delimiter, resolve } from 'node:path';
import { threadsFor } from '../../support/budget';
import { abortedError, EspalierError, throwIfAborted } from '../../support/errors';
import { hashOf, stateOf, statOrNothing } from '../../support/file-hash';
import {
  type CompilerFacts,
  factsOf,
  foldersFromEnvironment,
  PROBE_ARGUMENTS,
  programsOf,
  withoutPlace,
} from './compiler-facts';

export interface Compiler extends CompilerFacts {
  /** The program, and any arguments that `CXX` gives it. */
  command: [string, ...string[]];
  /** Changes whenever the same command could give other code. */
  identity: string;
}

export interface ToolResult {
  ok: boolean;
  stdout: string;
  stderr: string;
}

/** Older ones cannot compile the `aie::` headers. */
const OLDEST_GCC = 12;
const USUAL_COMPILERS = ['g++', 'g++-15', 'g++-14', 'g++-13', 'g++-12', 'clang++'];
const WHAT_TO_INSTALL = `install g++ ${OLDEST_GCC} or clang++ 14 or later (on Ubuntu 22.04, "apt install g++-12"; on later systems, "apt install g++")`;

/** By command, unless it is a wrapper, which may choose another compiler at any time. */
const probed = new Map<string, { setting: string; programs: string[]; states: string; compiler: Compiler }>();

/** One that builds the board's host program, whose code could not run here. */
const CROSS_COMPILER = /(^|[/\s])(aarch64|arm|microblaze|mb)[\w.]*-\S*\+\+|--sysroot|espalier-host-g\+\+/;

function chosenCompiler(): string | undefined {
  const chosen = process.env.CXX?.trim();
  return CROSS_COMPILER.test(chosen ?? '') ? undefined : chosen;
}

/** `CXX`, or else the first of the usual compilers that is new enough. */
export async function findCompiler(): Promise<Compiler> {
  const chosen = chosenCompiler();
  let lack = chosen ? `CXX is "${chosen}", but there is no such program` : 'no C++ compiler was found';
  for await (const command of compilerCommands()) {
    const compiler = await probe(command);
    if (compiler.family !== 'gcc' || compiler.major >= OLDEST_GCC) return compiler;
    lack = `${command.join(' ')} is g++ ${compiler.major}, which is too old`;
  }
  throw new EspalierError('MISSING_TOOL', `${lack}: ${WHAT_TO_INSTALL}`);
}

/** Undefined where it is not installed, or `CXX` names the user's choice. */
export async function findUnaskedClang(): Promise<Compiler | undefined> {
  const path = chosenCompiler() ? undefined : await findProgram('clang++');
  return path === undefined ? undefined : probe([path]);
}

export async function* compilerCommands(): AsyncGenerator<Compiler['command'], undefined> {
  const chosen = chosenCompiler();
  for (const [name = '', ...args] of chosen ? [[chosen], chosen.split(/\s+/)] : USUAL_COMPILERS.map((one) => [one])) {
    const path = await findProgram(name);
    if (path) yield [path, ...args];
  }
}

async function probe(command: Compiler['command']): Promise<Compiler> {
  const real = await realpath(command[0]);
  const setting = JSON.stringify([real, foldersFromEnvironment(), process.env]);
  const known = probed.get(command.join(' '));
  if (known?.setting === setting && known.states === (await statesOf(known.programs))) return known.compiler;

  const { ok, stdout, stderr } = await spawnTool([...command, ...PROBE_ARGUMENTS], undefined);
  if (!ok) throw new EspalierError('MISSING_TOOL', `${command.join(' ')} cannot compile C++: ${stderr.trim()}`);
  const facts = factsOf(stdout, stderr);
  const behind = await Promise.all(programsOf(stderr).map(async (name) => realpath((await findProgram(name)) ?? real)));
  const programs = [real, ...behind];
  // A copy of the same compiler on another machine may share the cache, so only sizes and dates count here.
  const builds = (await Promise.all(programs.map(statOrNothing))).map((file) => [file?.size, file?.mtimeMs]);
  const identity = hashOf([command.slice(1), programs, builds, facts, stdout.split('\n').sort(), withoutPlace(stderr)]);
  const compiler = { command, ...facts, identity };
  if (behind[0] === real)
    probed.set(command.join(' '), { setting, programs, states: await statesOf(programs), compiler });
  return compiler;
}

async function statesOf(paths: string[]): Promise<string> {
  return (await Promise.all(paths.map(statOrNothing))).map((file) => file && stateOf(file)).join();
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
