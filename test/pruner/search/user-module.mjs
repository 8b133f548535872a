import { isMainThread } from 'node:worker_threads';

/** A loss: how far the outputs on `inputs` lie from `wanted`. */
export default async function distance(model, inputs, wanted) {
  const { data } = (await model.run({ x: inputs }, { threads: 1 })).logits;
  return 1 + wanted.reduce((sum, value, index) => sum + (value - data[index]) ** 2, 0) / wanted.length;
}

export function spinInWorker() {
  while (!isMainThread);
  return 1;
}
