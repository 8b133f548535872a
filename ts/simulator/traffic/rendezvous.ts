// How a simulation and its generators find each other.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { lstat, mkdir, open, readdir } from 'node:fs/promises';
import { connect, type Socket } from 'node:net';
import { join, relative, resolve, sep } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { EspalierError, fileError, throwIfAborted } from '../../support/errors';
import { decode, type Frame, PROTOCOL } from './wire';

const UNKNOWN_PORT_MILLISECONDS = 2000;
/** Time for the generator's own simulation to appear, before it settles for one in an unrelated folder. */
const STRANGER_MILLISECONDS = 10_000;
/** `sockaddr_un` holds 104 bytes on macOS, and 108 on Linux. */
const LONGEST_ADDRESS = 100;

export interface PortInfo {
  index: number;
  name: string;
  inbound: boolean;
  widthBytes: number;
  free: boolean;
}

/** A connection that has been greeted. */
export interface Greeted {
  socket: Socket;
  frames: AsyncGenerator<Frame, void>;
  home: string;
  window: number;
  ports: PortInfo[];
}

function socketFolder(chosen: string | undefined): { folder: string; isChosen: boolean } {
  const folder = chosen ?? process.env.XTLM_IPC_SOCK_DIR;
  return { folder: resolve(folder || `/tmp/espalier-${process.geteuid?.()}`), isChosen: Boolean(folder) };
}

/** A fresh name for a simulation's socket, in a folder that exists. */
export async function newSocketPath(socketDir?: string): Promise<string> {
  const { folder, isChosen } = socketFolder(socketDir);
  await mkdir(folder, { recursive: true, mode: 0o700 }).catch((error) => Promise.reject(fileError(folder, error)));
  if (!isChosen && (await lstat(folder)).uid !== process.geteuid?.()) {
    throw new EspalierError(
      'IO_ERROR',
      `${folder} belongs to another user; set XTLM_IPC_SOCK_DIR to a folder of your own`,
    );
  }
  return join(folder, `espalier-${randomBytes(6).toString('hex')}.sock`);
}

export function findPort({ ports }: Greeted, name: string): PortInfo {
  const port = ports.find((known) => known.name === name);
  if (port) return port;
  const known = ports.map((one) => one.name).join(', ');
  throw new EspalierError('INVALID_ARGUMENT', `the simulation has no external port '${name}'; it has: ${known}`);
}

async function greet(folder: string, name: string): Promise<Greeted | undefined> {
  const path = join(folder, name);
  const handle = Buffer.byteLength(path) > LONGEST_ADDRESS ? await open(folder) : undefined;
  try {
    if ((await lstat(path)).uid !== process.geteuid?.()) return undefined;
    const socket = connect(handle ? `/proc/self/fd/${handle.fd}/${name}` : path);
    await once(socket, 'connect');
    const frames = decode(socket);
    const { value: hello } = await frames.next();
    if (!hello) return undefined;
    const [protocol, home = '', ...lines] = Buffer.from(hello.payload).toString().split('\0');
    if (protocol !== PROTOCOL) {
      socket.destroy();
      throw new EspalierError('NEWER_FORMAT', `${path} speaks '${protocol}', but this client speaks '${PROTOCOL}'`);
    }
    const ports = lines.map((line, index): PortInfo => {
      const [direction, width, state, ...words] = line.split(' ');
      return {
        index,
        name: words.join(' '),
        inbound: direction === 'in',
        widthBytes: Number(width),
        free: state === 'free',
      };
    });
    return { socket, frames, home, window: hello.number, ports };
  } catch (error) {
    if (error instanceof EspalierError) throw error;
    return undefined; // It has just ended, or was killed.
  } finally {
    await handle?.close();
  }
}

/** Folders between the simulation's and ours, where one lies inside the other. */
function distanceTo(home: string): number {
  const steps = relative(process.cwd(), home).split(sep).filter(Boolean);
  return steps.includes('..') && steps.some((step) => step !== '..') ? Number.POSITIVE_INFINITY : steps.length;
}

function choose(
  running: Greeted[],
  port: string,
  waited: number,
  distance: (one: Greeted) => number,
): Greeted | undefined {
  const offering = running.filter((one) => one.ports.some(({ name, free }) => free && name === port));
  const least = Math.min(...offering.map(distance));
  const best =
    Number.isFinite(least) || waited > STRANGER_MILLISECONDS ? offering.filter((one) => distance(one) === least) : [];
  if (best.length > 1) {
    throw new EspalierError(
      'INVALID_ARGUMENT',
      `${best.length} simulations wait on port '${port}'; give each its own XTLM_IPC_SOCK_DIR`,
    );
  }
  const [here, another] = running.filter((one) => distance(one) === 0);
  if (best.length === 0 && here && !another && waited > UNKNOWN_PORT_MILLISECONDS) findPort(here, port);
  return best[0];
}

/** Waits for the nearest simulation that has this port free. */
export async function findSimulation(port: string, socketDir?: string, signal?: AbortSignal): Promise<Greeted> {
  const { folder, isChosen } = socketFolder(socketDir);
  for (const start = Date.now(); ; await setTimeout(20)) {
    throwIfAborted(signal);
    const running: Greeted[] = [];
    let chosen: Greeted | undefined;
    try {
      for (const name of await readdir(folder).catch(() => [])) {
        const greeted = /^espalier-.*\.sock$/.test(name) ? await greet(folder, name) : undefined;
        if (greeted) running.push(greeted);
      }
      chosen = choose(running, port, Date.now() - start, (one) => (isChosen ? 0 : distanceTo(one.home)));
    } finally {
      for (const other of running) if (other !== chosen) other.socket.destroy();
    }
    if (chosen) return chosen;
  }
}
