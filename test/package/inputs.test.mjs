import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { project } from '../pruner/search/support.mjs';
import { espalier, root } from '../support/index.mjs';

// The last word of each is an input, given as an output.
const COMMANDS = [
  'sim graph.cpp --trace graph.cpp',
  'batch jobs.jsonl -o jobs.jsonl',
  'prune net.onnx --ratio 0.3 -o net.onnx',
  'prune net.onnx --ratio 0.3 --data images.idx -o out.onnx --front images.idx',
  'slim net.onnx -o net.onnx',
  'finetune net.onnx --train images.idx --epochs 1 -o labels.idx',
  'ofa train net.onnx --train images.idx --epochs 1 -o images.idx',
  'prune net.onnx --ratio 0.3 --data images.idx -o out.onnx --plot labels.idx',
  'slim net.onnx -o net.spec --spec net.spec',
  'finetune net.onnx --train images.idx --epochs 1 -o out.onnx --checkpoint net.onnx',
  'ofa search super.onnx --data images.idx -o super.onnx',
  'ofa search super.onnx --data images.idx -o out.json --plot images.idx',
  'ofa search super.onnx --data images.idx -o out.json --front labels.idx',
  'ofa extract super.onnx --config front.json --subnet min -o front.json',
  'report run.arrow -o run.arrow',
  'convert-trace run.arrow -o run.arrow',
  'map net.onnx --trace net.onnx',
  'map net.onnx --calib images.idx --vcd images.idx',
];

test('no command overwrites its own input', async (t) => {
  const { folder: cwd, path } = project(t);
  cpSync(join(root, 'examples', 'adf'), cwd, { recursive: true });
  cpSync(join(root, 'test', 'pruner', 'search', 'fixtures'), cwd, { recursive: true });
  cpSync(join(root, 'test', 'simulator', 'trace', 'fixtures', 'version-1.arrow'), path('run.arrow'));
  writeFileSync(path('jobs.jsonl'), '{"id": "one", "graph": "graph.cpp"}\n');
  for (const command of COMMANDS) {
    const args = command.split(' ');
    const before = readFileSync(path(args.at(-1)));
    const { status, stderr } = await espalier(args, { cwd });
    t.regex(`${status} ${stderr}`, /^2 .*would overwrite/s, command);
    t.true(before.equals(readFileSync(path(args.at(-1)))), command);
  }
});
