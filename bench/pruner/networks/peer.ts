import { spawn, spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { python } from '../../harness';

export interface Peer {
  /** Calls a method of `peer.py`. */
  call<T>(method: string, ...args: unknown[]): Promise<T>;
  /** Has the peer export a network and draw its inputs. */
  prepare(
    name: string,
    samples: number,
    fold: boolean,
  ): Promise<{ model: Buffer; data: Float32Array; shape: number[] }>;
}

const MODULES = ['onnx', 'onnxruntime', 'torch', 'torchvision'];

export const NO_PEER = `needs Python with ${MODULES.join(', ')} (set ESPALIER_PYTHON)`;

export function hasPeer(): boolean {
  const find = 'import sys, importlib.util as u; sys.exit(not all(map(u.find_spec, sys.argv[1:])))';
  return spawnSync(python, ['-c', find, ...MODULES]).status === 0;
}

/** Keeps one Python process for all of `use`, since starting PyTorch takes seconds. */
export async function withPeer(use: (peer: Peer) => Promise<void>): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'espalier-bench-'));
  const child = spawn(python, ['-B', join(__dirname, 'peer.py'), folder], { stdio: ['pipe', 'pipe', 'inherit'] });
  const answers = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const call = async <T>(method: string, ...args: unknown[]): Promise<T> => {
    child.stdin.write(`${JSON.stringify([method, args])}\n`);
    const answer = await answers.next();
    if (answer.done) throw new Error(`the peer ended during ${method}`);
    return JSON.parse(answer.value);
  };
  const prepare: Peer['prepare'] = async (name, samples, fold) => {
    const shape = await call<number[]>('prepare', name, samples, fold);
    const data = new Float32Array(new Uint8Array(readFileSync(join(folder, 'x.bin'))).buffer);
    return { model: readFileSync(join(folder, 'model.onnx')), data, shape };
  };
  try {
    await use({ call, prepare });
  } finally {
    child.stdin.end();
    rmSync(folder, { recursive: true, force: true });
  }
}

/** The greatest difference, as a share of the greatest expected value. */
export function relativeError(actual: ArrayLike<number | bigint>, expected: number[]): number {
  const greatest = (values: number[]): number => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  return greatest(expected.map((value, index) => Number(actual[index]) - value)) / greatest(expected);
}
