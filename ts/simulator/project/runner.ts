// Starts the child process in which a project's C++ runs. crates/simulator/adf/src/protocol.rs is the other side.

import { spawn } from 'node:child_process';
import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { Duplex } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import type { RunnerRequest } from '../../support/border';
import { abortedError, type ErrorCode, EspalierError, throwIfAborted } from '../../support/errors';
import { nativeFile, RUNNER_FILE_NAME } from '../../support/installation';
import { compilerCommands } from '../toolchain/tools';
import { forkRunner, type Kill, type Listener, type Order } from './fork-server';
import type { RunSettings } from './options';
import type { SimulationResult } from './result';

/** The descriptor of the request and the answers. */
const LINE = 3;
/** How long a child that has been told to stop may take to save its output. */
const ABORT_GRACE_MILLISECONDS = 500;
const TIMEOUT_GRACE_MILLISECONDS = 3000;
/** Constructing a graph takes milliseconds, so this can only be a loop without end. */
const ELABORATION_SECONDS = 120;
const LONGEST_TIMER_MILLISECONDS = 2 ** 31 - 1;

export type Request = Partial<RunnerRequest> & Pick<RunnerRequest, 'action' | 'graph' | 'library'>;

interface Answer {
  error?: { code: ErrorCode; message: string };
  report?: Partial<SimulationResult>;
  /** A fuller report should follow at once. */
  provisional?: boolean;
  mainResult?: number | null;
}

export interface Ending {
  answer: Answer | undefined;
  exitCode: number | null;
  signal: NodeJS.Signals | null;
  /** It overstayed its timeout, and was killed. */
  overdue: boolean;
}

export interface Launch extends Pick<RunSettings, 'signal' | 'onOutput' | 'stdout' | 'cwd'> {
  /** A debugger's command, to which the runner's path is added. */
  debugger?: string[];
  privateFolder?: Order['privateFolder'];
}

export async function runnerIdentity(): Promise<string> {
  const { size, mtimeMs } = await stat(nativeFile(RUNNER_FILE_NAME));
  return `${size} ${mtimeMs}`;
}

/** Puts a question about a graph that needs no run. What the graph prints meanwhile is shown only on a failure. */
export async function askRunner<T>(request: Request, signal: AbortSignal | undefined, cwd?: string): Promise<T> {
  let printed = '';
  const onOutput = (text: string): void => {
    printed = (printed + text).slice(-2000);
  };
  const ending = await startRunner({ timeoutSeconds: ELABORATION_SECONDS, ...request }, { signal, onOutput, cwd });
  const { answer } = ending;
  if (answer?.error) throw new EspalierError(answer.error.code, answer.error.message);
  if (answer && !answer.report) return answer as T;
  const cause = answer?.report?.message ?? `it ended with ${ending.signal ?? `exit status ${ending.exitCode}`}`;
  throw new EspalierError(
    'INVALID_GRAPH',
    `${request.graph}: the graph could not be constructed: ${cause}\n${printed}`.trim(),
  );
}

/** Resolves once the child is gone, however it went. */
export async function startRunner(request: Request, launch: Launch): Promise<Ending> {
  const { signal, onOutput } = launch;
  const order: Order = {
    request: `${JSON.stringify(request)}\n`,
    cwd: resolve(launch.cwd ?? '.'),
    privateFolder: launch.privateFolder,
    stdout: onOutput ? 'listener' : (launch.stdout ?? 'stderr'),
    stderr: onOutput ? 'listener' : 'stderr',
  };
  const hasSystemLibrary = await usesSystemCompiler();
  throwIfAborted(signal);
  return new Promise((done, fail) => {
    const timers: NodeJS.Timeout[] = [];
    const decoders: StringDecoder[] = [];
    let [answer, unparsed, overdue]: [Answer | undefined, string, boolean] = [undefined, '', false];
    let failure: { thrown: unknown } | undefined;
    const killAfter = (milliseconds: number): void => {
      const killNow = (): void => {
        overdue = true;
        kill('SIGKILL');
      };
      timers.push(setTimeout(killNow, Math.min(milliseconds, LONGEST_TIMER_MILLISECONDS)));
    };
    const stop = (thrown: unknown): void => {
      failure ??= { thrown };
      kill('SIGTERM');
      killAfter(ABORT_GRACE_MILLISECONDS);
    };
    const abort = (): void => stop(abortedError(signal));
    const readAnswers = (text: string): void => {
      const lines = (unparsed + text).split('\n');
      unparsed = lines.pop() ?? '';
      answer = lines.map(parseAnswer).findLast(Boolean) ?? answer;
      if (answer?.provisional && !launch.debugger) killAfter(TIMEOUT_GRACE_MILLISECONDS);
    };
    const listener: Listener = {
      data(descriptor, bytes) {
        decoders[descriptor] ??= new StringDecoder();
        const text = decoders[descriptor].write(bytes);
        if (descriptor === LINE) return readAnswers(text);
        try {
          if (!failure) onOutput?.(text, descriptor === 1 ? 'stdout' : 'stderr');
        } catch (thrown) {
          // Thrown from an event, it would end the caller's process.
          stop(thrown);
        }
      },
      end(exitCode, exitSignal) {
        timers.forEach(clearTimeout);
        signal?.removeEventListener('abort', abort);
        if (failure) fail(failure.thrown);
        else done({ answer, exitCode, signal: exitSignal, overdue });
      },
      fail(thrown) {
        failure ??= { thrown };
        listener.end(null, null);
      },
    };
    const kill = launch.debugger
      ? debugRunner(launch.debugger, order, listener)
      : forkRunner(order, hasSystemLibrary, listener);
    signal?.addEventListener('abort', abort);
    if (request.timeoutSeconds) killAfter(request.timeoutSeconds * 1000 + TIMEOUT_GRACE_MILLISECONDS);
  });
}

let systemCompiler: { setting: string; isUsed: Promise<boolean> } | undefined;

function usesSystemCompiler(): Promise<boolean> {
  const setting = `${process.env.CXX}\0${process.env.PATH}`;
  if (systemCompiler?.setting !== setting) {
    const isUsed = compilerCommands()
      .next()
      .then(({ value }) => /^(\/usr)?\/bin\//.test(value?.[0] ?? ''));
    systemCompiler = { setting, isUsed };
  }
  return systemCompiler.isUsed;
}

/** The debugger starts the runner itself, on this process's terminal. */
function debugRunner([program = '', ...args]: string[], { request, cwd, stdout }: Order, listener: Listener): Kill {
  const child = spawn(program, [...args, nativeFile(RUNNER_FILE_NAME)], {
    cwd,
    stdio: ['inherit', stdout === 'stdout' ? 1 : 2, 2, 'pipe'],
  });
  const line = child.stdio?.[LINE] as Duplex | undefined;
  // A child that dies early breaks the line; its exit tells why.
  line?.on('error', () => undefined).write(request);
  line?.on('data', (bytes: Buffer) => listener.data(LINE, bytes));
  child.on('error', (error) =>
    listener.fail(new EspalierError('MISSING_TOOL', `${program} cannot be run: ${error.message}`)),
  );
  child.on('close', listener.end);
  return (signal) => child.kill(signal);
}

function parseAnswer(line: string): Answer | undefined {
  try {
    return JSON.parse(line);
  } catch {
    // The project's own code has written to the descriptor.
    return undefined;
  }
}
