// The table of docs/guides/mapping.md: pruning by latency beside pruning by MACs, at equal simulated latency.
// It takes several minutes, so `npm run bench` leaves it out: npx tsx bench/pruner/pruning/latency-against-macs.ts
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Space } from '../../../ts/pruner/search/space';
import type { Study } from '../../../ts/pruner/search/study';
import { packageRoot } from '../../../ts/support/installation';
import { sharedFile, testFile, trainingFile } from './support';

// The steps of `prune`, so that one analysis serves every target. They are the built ones, since workers load those.
const built = (name: string) => require(join(packageRoot, 'dist', 'pruner', name));
const { cyclesOf, spaceFor }: typeof import('../../../ts/pruner/search/latency') = built('search/latency');
const { plan }: typeof import('../../../ts/pruner/search/plan') = built('search/plan');
const { borrow, withStudy }: typeof import('../../../ts/pruner/search/study') = built('search/study');
const { evaluate }: typeof import('../../../ts/pruner/data/evaluate') = built('data/evaluate');

const TARGETS = { 'resnet20-cifar10': [0.2, 0.3, 0.4], 'mobilenetv2-cifar10': [0.1, 0.15, 0.2] };
const ARRAY = { device: 've2802', tiles: 16 };
/** Pruning by MACs may be this much slower and still count as equal. */
const ALLOWANCE = 1.01;
const RATIOS = Array.from({ length: 95 }, (_, index) => (index + 1) / 100);

/** Takes the first of the ratios whose model is within the cycles, refits it, and scores it on the test images. */
async function first(
  study: Study,
  space: Space,
  ratios: number[],
  most: number,
): Promise<{ cycles: number; text: string }> {
  let sensitivity: Awaited<ReturnType<typeof plan>>['sensitivity'];
  for (const ratio of ratios) {
    const planned = await plan(study, space, 'iterative', { ratio }, sensitivity);
    sensitivity = planned.sensitivity;
    const cycles = await borrow(await study.slim(planned.kept, 'none'), (model) => cyclesOf(model, ARRAY));
    if (cycles > most) continue;
    const { score } = await borrow(await study.slim(planned.kept, 'refit'), (model) =>
      evaluate(model, { data: testFile, normalize: 'imagenet' }),
    );
    const macs = study.native.macs(planned.candidate.ratios, planned.candidate.divisor) / 1e6;
    return { cycles, text: `${score.toFixed(4)} at ${cycles} cycles, ${macs.toFixed(2)} M MACs` };
  }
  return { cycles: Number.NaN, text: 'never that quick' };
}

async function compare(name: string, targets: number[], vaiDir: string): Promise<void> {
  const cycles = new Map<number, number>();
  for (const divisor of [8, 2]) {
    await withStudy(
      sharedFile('models', `${name}.onnx`),
      { data: trainingFile, normalize: 'imagenet', divisor, vaiDir },
      async (study) => {
        for (const latencyRatio of targets) {
          if (!cycles.has(latencyRatio)) {
            const result = await first(
              study,
              await spaceFor(study, { ...ARRAY, latencyRatio }),
              [latencyRatio],
              Number.POSITIVE_INFINITY,
            );
            cycles.set(latencyRatio, result.cycles);
            console.log(`${name}, ${latencyRatio}, by latency: ${result.text}`);
          }
          const { text } = await first(
            study,
            await spaceFor(study, {}),
            RATIOS,
            ALLOWANCE * (cycles.get(latencyRatio) ?? 0),
          );
          console.log(`${name}, ${latencyRatio}, by MACs with a divisor of ${divisor}: ${text}`);
        }
      },
    );
  }
}

async function main(): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'espalier-bench-'));
  try {
    for (const [name, targets] of Object.entries(TARGETS)) await compare(name, targets, folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

void main();
