// Both jobs on the bundled examples. Its files go to a temporary folder.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { run } from './tools';

const output = mkdtempSync(join(tmpdir(), 'espalier-demo-'));

function espalier(title: string, args: string[]): void {
  console.log(`\n# ${title}\n$ espalier ${args.join(' ')}`);
  run(process.execPath, [join('dist', 'cli', 'main.js'), ...args]);
}

espalier('Simulate an ADF project', ['sim', 'examples/adf/graph.cpp', '--output-dir', output]);
espalier('Prune 40% of the MACs of a Fashion-MNIST classifier', [
  ...['prune', 'examples/fashion/model.onnx', '--ratio', '0.4', '-o', join(output, 'pruned.onnx')],
  ...['--calib', 'examples/fashion/train-images-idx3-ubyte.gz', '--data', 'examples/fashion/t10k-images-idx3-ubyte.gz'],
]);
rmSync(output, { recursive: true });
