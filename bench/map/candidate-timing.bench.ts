// How long a latency search takes to time one candidate of ResNet-20: slimming, planning and simulating it.
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { CostFunction } from '../../ts';
import { median, skip } from '../harness';
import { espalier, sharedFile, testFile } from '../pruner/pruning/support';

const NAME = 'Timing one candidate of ResNet-20';
const TARGET_MILLISECONDS = 50;
const BUDGETS = [16, 32];
const model = sharedFile('models', 'resnet20-cifar10.onnx');

/** The milliseconds, on the clock and of the processor, of the candidates that a search for 30% asks for. */
async function candidateTimes(tiles: number, vaiDir: string): Promise<{ times: number[]; busy: number[] }> {
  const [times, busy]: [number[], number[]] = [[], []];
  const cost: CostFunction = async ({ slim }) => {
    const [start, usage] = [performance.now(), process.cpuUsage()];
    const candidate = await slim();
    const { cycles } = await espalier.mapModel(candidate, { tiles });
    candidate.release();
    times.push(performance.now() - start);
    const { user, system } = process.cpuUsage(usage);
    busy.push((user + system) / 1000);
    return cycles;
  };
  const settings = {
    data: testFile,
    limit: 16,
    normalize: 'imagenet',
    rank: 'l1',
    recover: 'none',
    fast: true,
  } as const;
  const pruned = await espalier.prune(model, { ...settings, ratio: 0.3, divisor: 8, cost, vaiDir });
  const full = await espalier.mapModel(pruned.model, {
    tiles,
    calib: testFile,
    normalize: 'imagenet',
    calibLimit: 16,
    verify: 1,
  });
  pruned.model.release();
  if (full.cycles !== pruned.costAfter)
    throw new Error(`timed at ${pruned.costAfter} cycles, but the full run takes ${full.cycles}`);
  return { times, busy };
}

async function main(): Promise<void> {
  if (![model, testFile].every(existsSync)) return skip(NAME, `needs ${model} and CIFAR-10`);
  const folder = mkdtempSync(join(tmpdir(), 'espalier-bench-'));
  try {
    for (const tiles of BUDGETS) {
      const { times, busy } = await candidateTimes(tiles, folder);
      const [usual, verdict] = [median(times), median(times) < TARGET_MILLISECONDS ? 'met' : 'MISSED'];
      const spread = `median of ${times.length}, at most ${Math.max(...times).toFixed(1)}; ${median(busy).toFixed(1)} ms of CPU`;
      console.log(
        `${NAME} on ${tiles} tiles: ${usual.toFixed(1)} ms (${spread}); target ${TARGET_MILLISECONDS} ms: ${verdict}`,
      );
    }
  } finally {
    rmSync(folder, { recursive: true });
  }
}

void main();
