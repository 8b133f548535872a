import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createTrainer } from 'espalier-aie';
import { python, root, run, scratch, testWith } from '../../support/index.mjs';

// At ten times this rate, rounding grows until PyTorch disagrees with itself on another instruction set.
const [STEPS, BATCH, RATE] = [20, 8, 0.0002];

const SCRIPT = `
import json, pathlib, sys
from peer import Peer
peer = Peer(pathlib.Path(sys.argv[1]))
peer.prepare("ResNet-20", ${STEPS * BATCH}, False)
peer.open_training(1, ${RATE}, False)
print(json.dumps([[peer.step(step * ${BATCH}, ${BATCH}) for step in range(${STEPS})], peer.trained_logits(${BATCH})]))
`;

testWith({ pythonModules: ['onnx', 'onnxruntime', 'torch', 'torchvision'] })(
  "20 steps of ResNet-20 follow PyTorch's losses, and leave the same running statistics",
  async (t) => {
    const folder = scratch(t);
    const { stdout, stderr } = await run(python, ['-B', '-c', SCRIPT, folder], {
      cwd: join(root, 'bench', 'pruner', 'networks'),
    });
    t.not(stdout, '', stderr);
    const [losses, logits] = JSON.parse(stdout);
    const pixels = new Float32Array(new Uint8Array(readFileSync(join(folder, 'x.bin'))).buffer);
    const pictures = (step) => ({
      data: pixels.subarray(step * BATCH * 3072, (step + 1) * BATCH * 3072),
      shape: [BATCH, 3, 32, 32],
    });
    const trainer = await createTrainer(join(folder, 'model.onnx'), {
      learningRate: RATE,
      clip: 0,
      threads: 1,
      batchNorm: 'train',
    });
    for (const [step, expected] of losses.entries()) {
      const y = {
        data: Uint8Array.from({ length: BATCH }, (_, sample) => (step * BATCH + sample) % 10),
        shape: [BATCH],
      };
      const loss = await trainer.step({ batch: { x: pictures(step), y } });
      t.true(Math.abs(loss - expected) < 5e-4, `step ${step}: ${loss}, not ${expected}`);
    }
    const { data } = (await (await trainer.model()).run({ x: pictures(0) })).logits;
    // Training moves the logits by about 0.4.
    const error = Math.max(...logits.map((logit, index) => Math.abs(logit - data[index])));
    t.true(error < 5e-3, `the logits differ by ${error}`);
  },
);
