// Both jobs on the bundled examples, and the two joined. Its files go to a temporary folder.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { MapResult } from '../ts';
import { mappingText } from '../ts/map/text';
import { packageRoot } from '../ts/support/installation';
import { run } from './tools';

const CLI = join('dist', 'cli', 'main.js');
const MODEL = 'examples/fashion/model.onnx';
const DATA = [
  ...['--calib', 'examples/fashion/train-images-idx3-ubyte.gz'],
  ...['--data', 'examples/fashion/t10k-images-idx3-ubyte.gz'],
];

const folder = mkdtempSync(join(tmpdir(), 'espalier-demo-'));
process.on('exit', () => rmSync(folder, { recursive: true }));

function announce(title: string, args: string[]): string[] {
  console.log(`\n# ${title}\n$ espalier ${args.join(' ')}`);
  return [CLI, ...args];
}

/** Prints what the command prints, and keeps its figures for the end. */
function map(title: string, model: string): MapResult {
  const args = [...announce(title, ['map', model, ...DATA]), '--json'];
  const json = execFileSync(process.execPath, args, {
    cwd: packageRoot,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const result: MapResult = JSON.parse(json);
  console.log(mappingText(result));
  return result;
}

const pruned = join(folder, 'pruned.onnx');
run(process.execPath, announce('Simulate an ADF project', ['sim', 'examples/adf/graph.cpp', '--output-dir', folder]));
const before = map('Map a Fashion-MNIST classifier to the array, in int8', MODEL);
const pruning = ['prune', MODEL, '--latency-ratio', '0.25', ...DATA, '--vai-dir', folder, '-o', pruned];
run(process.execPath, announce('Prune it until it takes a quarter less time there', pruning));
const after = map('Map the pruned model', pruned);

console.log(`\n# On ${after.device}`);
for (const [name, { cycles, score = 0 }] of Object.entries({ before, after })) {
  console.log(
    `${name.padEnd(6)}  ${cycles.toLocaleString('en-US').padStart(6)} cycles, int8 score ${score.toFixed(4)}`,
  );
}
