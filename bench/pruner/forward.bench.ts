// The forward pass beside onnxruntime's. ESPALIER_ISA=avx2 forces our side's instruction set, but not the peer's.
import assert from 'node:assert/strict';
import { loadModel } from '../../ts';
import { addon } from '../../ts/support/native';
import { compare, median, seconds, skip } from '../harness';
import { hasPeer, NO_PEER, type Peer, relativeError, withPeer } from './networks/peer';

const NETWORKS = [
  { name: 'ResNet-20', samples: 512, batches: [1, 4, 16, 64] },
  { name: 'pruned ResNet-20', samples: 512, batches: [1, 4, 16, 64] },
  { name: 'ResNet-18', samples: 32, batches: [1, 2, 4, 8] },
  { name: 'MobileNetV2', samples: 32, batches: [1, 2, 4, 8] },
];
const CHECKED_SAMPLES = 4;
const MEAN_TARGET = 1.2;

async function main(peer: Peer): Promise<void> {
  const { instructionSet, peakMacsPerSecond } = await addon().measureKernels();
  console.log(`${instructionSet}; one core's FMA peak is ${(peakMacsPerSecond / 1e9).toFixed(1)} GMAC/s`);
  const ratios: number[] = [];
  for (const { name, samples, batches } of NETWORKS) {
    const { model: bytes, data, shape } = await peer.prepare(name, samples, true);
    const model = await loadModel(bytes);
    const { macs } = await model.inspect();
    for (const threads of [1, 2]) {
      const batch = await peer.call<number>('open_session', threads, batches);
      const run = (): ReturnType<typeof model.run> => model.run({ x: { data, shape } }, { threads });
      const error = relativeError((await run()).logits?.data ?? [], await peer.call('logits', CHECKED_SAMPLES));
      assert(error < 1e-4, `${name} differs from onnxruntime by ${error}`);
      const [ours, theirs]: [number[], number[]] = [[], []];
      const noted = (times: number[], time: number): number => {
        times.push(time);
        return time;
      };
      const ratio = await compare({
        name: `${name}, ${threads} thread${threads > 1 ? 's' : ''}`,
        peer: `onnxruntime at batch ${batch}`,
        target: 0.9,
        ours: async () => noted(ours, await seconds(run)),
        theirs: async () => noted(theirs, await peer.call('time_inference')),
      });
      ratios.push(ratio);
      const share = (times: number[]): string =>
        `${((100 * macs * samples) / (median(times) * threads * peakMacsPerSecond)).toFixed(0)}%`;
      const rate = (samples / median(ours)).toFixed(0);
      console.log(
        `  ${rate} samples/s; ${share(ours)} of FMA peak against ${share(theirs)}; error ${error.toExponential(0)}`,
      );
    }
    model.release();
  }
  const mean = ratios.reduce((product, ratio) => product * ratio) ** (1 / ratios.length);
  console.log(
    `geometric mean: ${mean.toFixed(2)} times; target ${MEAN_TARGET}: ${mean >= MEAN_TARGET ? 'met' : 'MISSED'}`,
  );
  console.log("Shares count a direct convolution's multiplications, so Winograd's can pass 100%.");
}

if (hasPeer()) void withPeer(main);
else skip('forward pass', NO_PEER);
