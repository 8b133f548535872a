// Adaptive BN and scoring of one-step candidates, beside the same slim candidates in PyTorch.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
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

const [CANDIDATES, CALIBRATION_SAMPLES, SAMPLES, RECORD_BYTES] = [50, 256, 500, 3073];
const model = sharedFile('models', 'mobilenetv2-cifar10.onnx');
const name = `BN calibration and scoring of ${CANDIDATES} MobileNetV2 candidates, ${threads} threads`;

void withPeer(name, model, 'torch', async (folder) => {
  const calib = join(folder, 'calibration.bin');
  writeFileSync(calib, readFileSync(trainingFile).subarray(0, CALIBRATION_SAMPLES * RECORD_BYTES));
  const data = { data: testFile, limit: SAMPLES, samples: SAMPLES, calib, normalize: 'imagenet' } as const;
  const runner = espalier.getPruningRunner(model, 'one-step', { ...data, rank: 'l1', vaiDir: folder, forced: true });
  const search = () => runner.search({ ratio: 0.3, numSubnet: CANDIDATES, searchRecover: 'stats' });
  const { table, path } = await search();

  const groups: { nodes: string[] }[] = JSON.parse(readFileSync(path, 'utf8')).groups;
  const paths: string[] = [];
  for (const { index, ratios } of table) {
    const spec = groups.map(({ nodes }, group) => ({ nodes, ratio: ratios.get(group) }));
    paths.push(await saveCandidate(model, spec, folder, String(index)));
  }
  const theirs = (): number => {
    const settings = [calib, CALIBRATION_SAMPLES, testFile, SAMPLES, threads];
    const peer = askPeer('calibrate_in_torch.py', [...settings, model, ...paths]);
    checkScores(
      [...table].map(({ score }) => score),
      peer.scores,
      1.5 / SAMPLES,
    );
    return peer.seconds;
  };
  await compare({ name, peer: 'PyTorch', target: 3, ours: () => seconds(search), theirs, rounds: 5 });
});
