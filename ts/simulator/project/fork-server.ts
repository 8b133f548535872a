// Starts runners as forks of one warm process. crates/simulator/runner/src/server.rs is the other side.
import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import { EspalierError } from '../../support/errors';
import { nativeFile, RUNNER_FILE_NAME } from '../../support/installation';

/** A server stays for so long after its last job. Less than a pool's idle workers stay, which must outlive it. */
const IDLE_MILLISECONDS = 1000;
const HEAD_BYTES = 9;
const [START, SIGNAL, ENDED, REFUSED] = Buffer.from('SKER');
const TARGETS = { ignore: 0, stdout: 1, stderr: 2, listener: 3 } as const;

type Target = keyof typeof TARGETS;

export interface Order {
  /** One line, for descriptor 3. */
  request: string;
  cwd: string;
  /** The fields of a `PrivateFolder`. */
  privateFolder?: string[];
  stdout: Target;
  stderr: Target;
}

/** Exactly one of `end` and `fail` is called, and last. */
export interface Listener {
  data(descriptor: number, bytes: Buffer): void;
  end(exitCode: number | null, signal: NodeJS.Signals | null): void;
  fail(error: EspalierError): void;
}

export type Kill = (signal: 'SIGTERM' | 'SIGKILL') => void;

const servers = new Set<ForkServer>();

/** `hasSystemLibrary` says that the job uses the system's own C++ library, which the server can then load ahead. */
export function forkRunner(order: Order, hasSystemLibrary: boolean, listener: Listener): Kill {
  // A job gets the environment as it is now.
  const key = JSON.stringify([hasSystemLibrary, process.env]);
  const server = [...servers].find((it) => it.key === key && it.isOpen) ?? new ForkServer(key, hasSystemLibrary);
  return server.start(order, listener);
}

/** Ends this thread's idle servers, and waits for them, so that none is left without a parent. */
export async function closeIdleServers(): Promise<void> {
  await Promise.all([...servers].map((server) => server.closeIfIdle()));
}

class ForkServer {
  isOpen = true;
  private readonly child: ChildProcess;
  private readonly line: Socket | undefined;
  private readonly closed: Promise<void>;
  private readonly jobs = new Map<number, Listener>();
  private readonly idle = setTimeout(() => this.closeIfIdle(), IDLE_MILLISECONDS).unref();
  private started = 0;
  private unread: Buffer = Buffer.alloc(0);

  constructor(
    readonly key: string,
    hasSystemLibrary: boolean,
  ) {
    const program = nativeFile(RUNNER_FILE_NAME);
    const args = ['--fork-server', ...(hasSystemLibrary ? ['--load-cpp-library'] : [])];
    this.child = spawn(program, args, { stdio: ['ignore', 1, 2, 'pipe'] });
    this.line = this.child.stdio?.[3] as Socket | undefined;
    this.line?.on('data', (bytes: Buffer) => this.receive(bytes)).on('error', () => undefined);
    if (servers.add(this).size === 1) process.on('beforeExit', closeIdleServers);
    this.closed = new Promise((closed) => {
      const conclude = (tell: (job: Listener) => void): void => {
        this.isOpen = false;
        if (servers.delete(this) && servers.size === 0) process.off('beforeExit', closeIdleServers);
        this.jobs.forEach(tell);
        this.jobs.clear();
        closed();
      };
      const failure = (error: Error) => new EspalierError('MISSING_TOOL', `${program} cannot be run: ${error.message}`);
      this.child.on('error', (error) => conclude((job) => job.fail(failure(error))));
      // Each job ends itself when its server has gone.
      this.child.on('close', (exitCode, signal) => conclude((job) => job.end(exitCode, signal)));
    });
  }

  start({ request, cwd, privateFolder = ['', '', '', ''], stdout, stderr }: Order, listener: Listener): Kill {
    const job = this.started++ >>> 0;
    this.jobs.set(job, listener);
    this.holdProcess(true);
    const targets = String.fromCharCode(TARGETS[stdout], TARGETS[stderr]);
    this.send(START, job, Buffer.from(targets + [cwd, ...privateFolder, request].join('\0')));
    return (signal) => this.send(SIGNAL, job, Buffer.of(constants.signals[signal]));
  }

  closeIfIdle(): Promise<void> | undefined {
    if (this.jobs.size > 0) return undefined;
    this.isOpen = false;
    this.holdProcess(true);
    this.line?.end();
    return this.closed;
  }

  private holdProcess(holds: boolean): void {
    for (const handle of [this.child, this.line]) handle?.[holds ? 'ref' : 'unref']();
  }

  private send(kind: number | undefined, job: number, body: Buffer): void {
    const head = Buffer.alloc(HEAD_BYTES, kind);
    head.writeUInt32LE(job, 1);
    head.writeUInt32LE(body.length, 5);
    this.line?.write(Buffer.concat([head, body]));
  }

  private receive(bytes: Buffer): void {
    let rest = this.unread.length > 0 ? Buffer.concat([this.unread, bytes]) : bytes;
    while (rest.length >= HEAD_BYTES && rest.length >= HEAD_BYTES + rest.readUInt32LE(5)) {
      const end = HEAD_BYTES + rest.readUInt32LE(5);
      this.deliver(rest.readUInt8(0), rest.readUInt32LE(1), rest.subarray(HEAD_BYTES, end));
      rest = rest.subarray(end);
    }
    this.unread = rest;
  }

  private deliver(kind: number, job: number, body: Buffer): void {
    const listener = this.jobs.get(job);
    if (kind !== ENDED && kind !== REFUSED) {
      listener?.data(kind, body);
      return;
    }
    this.jobs.delete(job);
    if (this.jobs.size === 0) {
      this.holdProcess(false);
      this.idle.refresh();
    }
    const [signal = null] = Object.entries(constants.signals).find(([, number]) => number === body[1]) ?? [];
    if (kind === REFUSED) listener?.fail(new EspalierError('IO_ERROR', `a simulation cannot start: ${body}`));
    else listener?.end(body[1] ? null : body.readUInt8(0), signal as NodeJS.Signals | null);
  }
}
