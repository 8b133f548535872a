// The peak memory of pruning a model of 3 GB, as a share of its size.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { prune } from '../../ts';
import { python, seconds, skip } from '../harness';

const NAME = 'pruning a quarter of a 3 GB model';
const TARGET = 1.5;

async function measure(folder: string): Promise<void> {
  const script = (step: string): unknown =>
    execFileSync(python, [join(__dirname, 'large-model', 'model.py'), step, folder], { stdio: 'inherit' });
  script('write');
  const options = { ratio: 0.25, output: join(folder, 'slim.onnx'), vaiDir: join(folder, '.vai') };
  const time = await seconds(() => prune(join(folder, 'large.onnx'), options));
  // Resident pages of mapped files count too.
  const share = (process.resourceUsage().maxRSS * 1024) / statSync(join(folder, 'large.data')).size;
  script('check');
  const verdict = `target below ${TARGET}: ${share < TARGET ? 'met' : 'MISSED'}`;
  console.log(`${NAME}: ${share.toFixed(2)} times its size in memory (${time.toPrecision(3)} s; ${verdict})`);
}

if (spawnSync(python, ['-c', 'import onnx, onnxruntime']).status !== 0) {
  skip(NAME, 'needs onnx and onnxruntime');
} else {
  const folder = mkdtempSync(join(tmpdir(), 'espalier-'));
  void measure(folder).finally(() => rmSync(folder, { recursive: true, force: true }));
}
