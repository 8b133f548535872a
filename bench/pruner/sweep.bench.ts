// The sensitivity analysis of ResNet-56, beside the same slim candidates in onnxruntime.
// The peer needs several minutes; ESPALIER_BENCH_SAMPLES shortens that.
import { compare, seconds } from '../harness';
import {
  askPeer,
  checkScores,
  espalier,
  saveCandidate,
  sharedFile,
  testFile,
  threads,
  trainingFile,
  withPeer,
} from './pruning/support';

const model = sharedFile('models', 'resnet56-cifar10.onnx');
const samples = Number(process.env.ESPALIER_BENCH_SAMPLES ?? 1000);
const name = `Sensitivity analysis of ResNet-56, ${samples} images, ${threads} threads`;

const MOST_POINTS_LOST = 0.5;

/** What `--fast` costs the model that the default method prunes to half, on the whole test set. */
async function compareScores(vaiDir: string): Promise<void> {
  const score = async (fast: boolean): Promise<number> => {
    const data = { data: trainingFile, limit: samples + 512, samples, normalize: 'imagenet' } as const;
    const { model: pruned } = await espalier.prune(model, { ...data, ratio: 0.5, fast, vaiDir });
    return 100 * (await espalier.evaluate(pruned, { data: testFile, normalize: 'imagenet' })).score;
  };
  const [fast, full] = [await score(true), await score(false)];
  const verdict = `target within ${MOST_POINTS_LOST}: ${full - fast <= MOST_POINTS_LOST ? 'met' : 'MISSED'}`;
  console.log(`Pruned to half: ${fast.toFixed(2)} points with --fast, ${full.toFixed(2)} without (${verdict})`);
}

void withPeer(name, model, 'onnxruntime', async (folder) => {
  const data = { data: trainingFile, limit: samples, samples, normalize: 'imagenet' } as const;
  const settings = { ...data, rank: 'l1', recover: 'none', vaiDir: folder, forced: true } as const;
  const ana = (fast: boolean) => espalier.getPruningRunner(model).ana({ ...settings, fast });
  const { baseline, groups } = await ana(false);

  const [paths, scores] = [[model], [baseline]];
  for (const { nodes, channels, metrics } of groups) {
    // The peer too is spared a width that it has run already.
    const widthOf = (ratio: number | null): number => Math.round(Math.trunc((1 - (ratio ?? 0)) * channels) / 2);
    for (const [index, [ratio, score]] of metrics.entries()) {
      if (ratio === null || widthOf(ratio) === widthOf(metrics[index - 1]?.[0] ?? 0)) continue;
      paths.push(await saveCandidate(model, [{ nodes, ratio }], folder, String(paths.length)));
      scores.push(score);
    }
  }
  const peer = askPeer('score_in_onnxruntime.py', [trainingFile, samples, threads, ...paths]);
  checkScores(scores, peer.scores, 1.5 / samples);

  const against = { peer: 'onnxruntime', theirs: () => peer.seconds, rounds: 2 };
  await compare({ name, target: 3, ours: () => seconds(() => ana(false)), ...against });
  await compare({ name: `${name}, --fast`, target: 10, ours: () => seconds(() => ana(true)), ...against });
  await compareScores(folder);
});
