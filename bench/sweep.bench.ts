// The sensitivity analysis of ResNet-56, beside the same slim candidates in onnxruntime.
// The peer needs minutes for 1,000 images, so fewer are used unless ESPALIER_BENCH_SAMPLES says so.
import { compare, seconds } from './harness';
import {
  askPeer,
  checkScores,
  espalier,
  saveCandidate,
  sharedFile,
  threads,
  trainingFile,
  withPeer,
} from './pruning/support';

const model = sharedFile('models', 'resnet56-cifar10.onnx');
const samples = Number(process.env.ESPALIER_BENCH_SAMPLES ?? 160);
const name = `Sensitivity analysis of ResNet-56, ${samples} images, ${threads} threads`;

void withPeer(name, model, 'onnxruntime', async (folder) => {
  const settings = {
    data: trainingFile,
    limit: samples,
    samples,
    normalize: 'imagenet',
    vaiDir: folder,
    forced: true,
  } as const;
  const ana = (fast: boolean) =>
    espalier.getPruningRunner(model).ana({ ...settings, rank: 'l1', recover: 'none', fast });
  const { baseline, groups } = await ana(false);

  const whole = askPeer('score_in_onnxruntime.py', [trainingFile, samples, threads, 0, model]);
  checkScores([baseline], whole.scores, 1.5 / samples);
  let peerSeconds = whole.seconds;
  for (const { nodes, channels, metrics } of groups) {
    // The peer too is spared a width that it has run already.
    const widthOf = (ratio: number | null): number => Math.round(Math.trunc((1 - (ratio ?? 0)) * channels) / 2);
    const distinct = metrics.filter(
      ([ratio], index) => index > 0 && widthOf(ratio) !== widthOf(metrics[index - 1]?.[0] ?? 0),
    );
    const paths = [];
    for (const [ratio] of distinct)
      paths.push(await saveCandidate(model, [{ nodes, ratio: ratio ?? 0 }], folder, String(ratio)));
    const peer = askPeer('score_in_onnxruntime.py', [trainingFile, samples, threads, whole.batch ?? 0, ...paths]);
    checkScores(
      distinct.map(([, score]) => score),
      peer.scores,
      1.5 / samples,
    );
    peerSeconds += peer.seconds;
  }
  const against = { peer: 'onnxruntime', theirs: () => peerSeconds, rounds: 2 };
  await compare({ name, target: 3, ours: () => seconds(() => ana(false)), ...against });
  await compare({ name: `${name}, --fast`, target: 10, ours: () => seconds(() => ana(true)), ...against });
});
