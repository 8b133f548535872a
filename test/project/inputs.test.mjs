import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { project } from '../prune/support.mjs';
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
  'map net.onnx --trace net.onnx',
  'map net.onnx --calib images.idx --vcd images.idx',
];

test('no command overwrites its own input', async (t) => {
  const { folder: cwd, path } = project(t);
  cpSync(join(root, 'examples', 'adf'), cwd, { recursive: true });
  writeFileSync(path('jobs.jsonl'), '{"id": "one", "graph": "graph.cpp"}\n');
  for (const command of COMMANDS) {
    const args = command.split(' ');
    const before = readFileSync(path(args.at(-1)));
    const { status, stderr } = await espalier(args, { cwd });
    t.regex(`${status} ${stderr}`, /^2 .*would overwrite/s, command);
    t.true(before.equals(readFileSync(path(args.at(-1)))), command);
  }
});
