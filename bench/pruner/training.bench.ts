// A training step beside PyTorch's: forward, backward and SGD, with batch normalisation in training mode.
import assert from 'node:assert/strict';
import { createTrainer } from '../../ts';
import { compare, seconds, skip } from '../harness';
import { hasPeer, NO_PEER, type Peer, withPeer } from './networks/peer';

const NETWORKS = [
  { name: 'ResNet-20', samples: 128 },
  { name: 'MobileNetV2', samples: 16 },
];
const LEARNING_RATE = 0.001;

/** Starts PyTorch's training afresh, in whichever layout is faster. */
async function openFasterLayout(peer: Peer, threads: number): Promise<string> {
  const time = async (channelsLast: boolean): Promise<number> => {
    await peer.call('open_training', threads, LEARNING_RATE, channelsLast);
    await peer.call('time_step');
    return peer.call('time_step');
  };
  const channelsLast = (await time(true)) < (await time(false));
  await peer.call('open_training', threads, LEARNING_RATE, channelsLast);
  return channelsLast ? 'channels-last' : 'channels-first';
}

async function main(peer: Peer): Promise<void> {
  for (const { name, samples } of NETWORKS) {
    const { model, data, shape } = await peer.prepare(name, samples, false);
    const labels = Int32Array.from({ length: samples }, (_, sample) => sample % 10);
    const batch = { x: { data, shape }, y: { data: labels, shape: [samples] } };
    for (const threads of [1, 2]) {
      const layout = await openFasterLayout(peer, threads);
      const trainer = await createTrainer(model, { threads, learningRate: LEARNING_RATE, clip: 0, batchNorm: 'train' });
      // The second loss also checks the first step's gradients and update.
      for (const step of [1, 2]) {
        const [ours, theirs] = [await trainer.step({ batch }), await peer.call<number>('step', 0, samples)];
        assert(Math.abs(ours / theirs - 1) < 1e-3, `${name}: the loss of step ${step} is ${ours}, not ${theirs}`);
      }
      await compare({
        name: `${name}, batch ${samples}, ${threads} thread${threads > 1 ? 's' : ''}`,
        peer: `PyTorch, ${layout}`,
        target: 1.5,
        ours: () => seconds(() => trainer.step({ batch })),
        theirs: () => peer.call('time_step'),
      });
      trainer.release();
    }
  }
}

if (hasPeer()) void withPeer(main);
else skip('training step', NO_PEER);
