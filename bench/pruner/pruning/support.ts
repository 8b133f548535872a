import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import type * as Espalier from '../../../ts';
import { packageRoot } from '../../../ts/support/installation';
import { python, skip } from '../../harness';

/** The built package, since workers load JavaScript. */
export const espalier: typeof Espalier = require(packageRoot);

export const threads: number = availableParallelism();
export const trainingFile: string = sharedFile('data', 'cifar10-train-20000.bin');
export const testFile: string = sharedFile('data', 'cifar10-test-10000.bin');

export function sharedFile(...parts: string[]): string {
  return join(packageRoot, '..', 'shared', ...parts);
}

/** Runs `work` in a folder of its own, or skips it if the model or the peer is missing. */
export async function withPeer(
  name: string,
  model: string,
  peer: string,
  work: (folder: string) => Promise<void>,
): Promise<void> {
  if (![model, trainingFile, testFile].every(existsSync)) return skip(name, `needs ${model} and CIFAR-10`);
  if (spawnSync(python, ['-c', `import onnx, ${peer}`]).status !== 0)
    return skip(name, `needs Python's onnx and ${peer}`);
  const folder = mkdtempSync(join(tmpdir(), 'espalier-bench-'));
  try {
    await work(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export function askPeer(script: string, args: (string | number)[]): { seconds: number; scores: number[] } {
  return JSON.parse(execFileSync(python, ['-B', join(__dirname, script), ...args.map(String)], { encoding: 'utf8' }));
}

/** Saves the slim model for these ratios as `name`, ranked by L1 and not recovered. */
export async function saveCandidate(
  model: string,
  groups: { nodes: string[]; ratio: number }[],
  folder: string,
  name: string,
): Promise<string> {
  const [specPath, output] = [join(folder, 'candidate.spec'), join(folder, `${name}.onnx`)];
  writeFileSync(specPath, JSON.stringify({ groups }));
  (await espalier.prune(model, { specPath, output, rank: 'l1', vaiDir: folder })).model.release();
  return output;
}

/** Rounding may tip a sample that is all but tied. */
export function checkScores(ours: number[], theirs: number[], tolerance: number): void {
  const wrong = ours.findIndex((score, index) => !(Math.abs(score - (theirs[index] ?? Number.NaN)) <= tolerance));
  if (wrong >= 0) throw new Error(`candidate ${wrong} scores ${ours[wrong]}, but ${theirs[wrong]} in the peer`);
}
