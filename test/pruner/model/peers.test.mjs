import { copyFileSync, existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { getSlimModel, inspectModel, loadModel, prune } from '../../../dist/index.js';
import { cli, python, root, run, scratch, shared, testWith } from '../../support/index.mjs';

const pythonModules = ['onnx', 'onnxruntime'];
const withPeer = testWith({ pythonModules });
const withModels = testWith({ pythonModules, files: [shared('models')] });
const withTorch = testWith({ pythonModules: [...pythonModules, 'torch', 'torchvision', 'safetensors'] });
const models = existsSync(shared('models')) ? readdirSync(shared('models')).map((name) => shared('models', name)) : [];

async function script(t, name, ...args) {
  const { status, stdout, stderr } = await run(python, ['-B', join(root, 'test', 'pruner', 'model', name), ...args]);
  t.is(status, 0, stderr);
  return stdout;
}

function read({ file, shape }) {
  return { data: new Float32Array(Uint8Array.from(readFileSync(file)).buffer), shape };
}

/** Each output must be within 1e-4 of onnxruntime's, relative to its range; 1e-2 for float16. */
async function compareRuns(t, paths) {
  for (const { path, inputs, outputs } of JSON.parse(await script(t, 'expected.py', scratch(t), ...paths))) {
    const model = await loadModel(path);
    const found = await model.run(
      Object.fromEntries(Object.entries(inputs).map(([name, input]) => [name, read(input)])),
    );
    for (const [name, output] of Object.entries(outputs)) {
      const { data, shape } = read(output);
      const range = data.reduce((a, b) => Math.max(a, b)) - data.reduce((a, b) => Math.min(a, b));
      const apart = data.reduce((most, value, at) => Math.max(most, Math.abs(value - Number(found[name].data[at]))), 0);
      t.deepEqual(found[name].shape, shape, path);
      t.true(
        apart <= (output.half ? 1e-2 : 1e-4) * Math.max(range, 1e-2),
        `${path}: ${name} is ${apart / range} apart`,
      );
    }
  }
}

withPeer('newer operators and variants run as in onnxruntime', (t) => compareRuns(t, []));

withPeer('fused, quantised, recurrent and nested networks run, prune and score as in onnxruntime', async (t) => {
  const folder = scratch(t);
  const names = Object.keys(JSON.parse(await script(t, 'shipped.py', 'write', folder)));
  const file = (name, ending) => join(folder, name + ending);
  await compareRuns(
    t,
    names.map((name) => file(name, '.onnx')),
  );
  const reports = {};
  for (const name of names) {
    const options = { data: file(name, '.npz'), output: file(name, '.slim.onnx'), vaiDir: join(folder, '.vai') };
    reports[name] = await prune(file(name, '.onnx'), { ratio: 0.3, method: 'uniform', threads: 1, ...options });
    t.true(reports[name].ratio > 0.25, `${name}: ${reports[name].warnings}`);
  }
  for (const [name, fidelities] of Object.entries(JSON.parse(await script(t, 'shipped.py', 'score', folder)))) {
    const reported = reports[name].scores.map(({ fidelity }) => fidelity);
    const agrees = (fidelity, at) => fidelity > 0.5 && Math.abs(fidelity - reported[at]) < 0.005;
    t.true(fidelities.every(agrees), `${name}: ${fidelities}, not ${reported}`);
  }
  t.true(statSync(file('qdq', '.slim.onnx')).size < statSync(file('qdq', '.onnx')).size + 500);
});

withModels('every shared model runs as in onnxruntime', (t) => compareRuns(t, models));

withModels('ResNet-20 has its known cost and groups', async (t) => {
  const { macs, groups, frozen } = await inspectModel(shared('models', 'resnet20-cifar10.onnx'));
  t.deepEqual([macs, groups.length, frozen.length], [40_813_184, 12, 1]);
});

withModels('every shared model loses 30% of its MACs, and its sparse and slim forms agree', async (t) => {
  const folder = scratch(t);
  for (const path of models) {
    const stem = join(folder, basename(path, '.onnx'));
    copyFileSync(path, `${stem}.onnx`);
    await prune(path, { ratio: 0.3, mode: 'sparse', output: `${stem}.sparse.onnx`, vaiDir: join(folder, '.vai') });
    const slim = await getSlimModel(`${stem}.sparse.onnx`);
    await slim.save(`${stem}.slim.onnx`);
    t.true((await slim.inspect()).macs <= 0.71 * (await inspectModel(path)).macs, path);
  }
  t.is(await script(t, 'oracle.py', folder), '');
});

withTorch('PyTorch modules that are narrowed by the exported script match their slim models', async (t) => {
  const folder = scratch(t);
  t.is(await script(t, 'narrowing.py', folder, process.execPath, cli, 'prune'), '');
});
