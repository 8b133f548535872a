// Starts the child process in which a project's C++ runs. crates/adf/src/protocol.rs is the other side.
import { spawn } from 'node:child_process';
import { stat } from 'node:fs/promises';
import type { Duplex } from 'node:stream';
import { abortedError, type ErrorCode, EspalierError, throwIfAborted } from '../support/errors';
import { nativeFile } from '../support/installation';
import type { RunSettings } from './options';
import type { SimulationResult } from './result';

const RUNNER = 'espalier-runner';
/** How long a child that has been told to stop may take to save its output. */
const ABORT_GRACE_MILLISECONDS = 500;
const TIMEOUT_GRACE_MILLISECONDS = 3000;
/** Constructing a graph takes milliseconds, so this can only be a loop without end. */
const ELABORATION_SECONDS = 120;
const LONGEST_TIMER_MILLISECONDS = 2 ** 31 - 1;

export interface Request {
  action: 'device' | 'list' | 'check' | 'run';
  graph: string;
  library: string;
  timeoutSeconds?: number;
  [field: string]: unknown;
}

export interface Answer {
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
}

export async function runnerIdentity(): Promise<string> {
  const { size, mtimeMs } = await stat(nativeFile(RUNNER));
  return `${size} ${mtimeMs}`;
}

/** Puts a question about a graph that needs no run. What the graph prints meanwhile is shown only on a failure. */
export async function askRunner<T>(request: Request, signal: AbortSignal | undefined): Promise<T> {
  let printed = '';
  const onOutput = (text: string): void => {
    printed = (printed + text).slice(-2000);
  };
  const ending = await startRunner({ timeoutSeconds: ELABORATION_SECONDS, ...request }, { signal, onOutput });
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
export function startRunner(request: Request, launch: Launch): Promise<Ending> {
  const { signal, onOutput } = launch;
  throwIfAborted(signal);
  const [program = '', ...args] = [...(launch.debugger ?? []), nativeFile(RUNNER)];
  const stdout = { stdout: 1, stderr: 2, ignore: 'ignore' as const }[launch.stdout ?? 'stderr'];
  const child = spawn(program, args, {
    cwd: launch.cwd,
    stdio: [launch.debugger ? 'inherit' : 'ignore', onOutput ? 'pipe' : stdout, onOutput ? 'pipe' : 2, 'pipe'],
  });
  return new Promise((done, fail) => {
    const timers: NodeJS.Timeout[] = [];
    let [answer, unparsed, overdue]: [Answer | undefined, string, boolean] = [undefined, '', false];
    let failure: { thrown: unknown } | undefined;
    const killAfter = (milliseconds: number): void => {
      const kill = (): void => {
        overdue = child.kill('SIGKILL');
      };
      timers.push(setTimeout(kill, Math.min(milliseconds, LONGEST_TIMER_MILLISECONDS)));
    };
    const stop = (thrown: unknown): void => {
      failure ??= { thrown };
      child.kill('SIGTERM');
      killAfter(ABORT_GRACE_MILLISECONDS);
    };
    const abort = (): void => stop(abortedError(signal));
    signal?.addEventListener('abort', abort);
    if (request.timeoutSeconds) killAfter(request.timeoutSeconds * 1000 + TIMEOUT_GRACE_MILLISECONDS);

    for (const stream of ['stdout', 'stderr'] as const) {
      child[stream]?.setEncoding('utf8').on('data', (text: string) => {
        try {
          if (!failure) onOutput?.(text, stream);
        } catch (thrown) {
          // Thrown from an event, it would end the caller's process.
          stop(thrown);
        }
      });
    }
    const line = child.stdio?.[3] as Duplex | undefined;
    // A child that dies early breaks the line; its exit tells why.
    line?.on('error', () => undefined).write(`${JSON.stringify(request)}\n`);
    line?.setEncoding('utf8').on('data', (text: string) => {
      const lines = (unparsed + text).split('\n');
      unparsed = lines.pop() ?? '';
      answer = lines.map(parseAnswer).findLast(Boolean) ?? answer;
      if (answer?.provisional && !launch.debugger) killAfter(TIMEOUT_GRACE_MILLISECONDS);
    });

    child.on('error', (error) => {
      failure ??= { thrown: new EspalierError('MISSING_TOOL', `${program} cannot be run: ${error.message}`) };
    });
    // A process that the project started may hold the pipes open.
    child.on('exit', () => {
      const close = (): void => {
        for (const stream of child.stdio) stream?.destroy();
      };
      timers.push(setTimeout(() => setImmediate(close), ABORT_GRACE_MILLISECONDS));
    });
    child.on('close', (exitCode, exitSignal) => {
      timers.forEach(clearTimeout);
      signal?.removeEventListener('abort', abort);
      if (failure) fail(failure.thrown);
      else done({ answer, exitCode, signal: exitSignal, overdue });
    });
  });
}

function parseAnswer(line: string): Answer | undefined {
  try {
    return JSON.parse(line);
  } catch {
    // The project's own code has written to the descriptor.
    return undefined;
  }
}
