// Builds the addon and the runner into native/.
import { copyFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { packageRoot, RUNNER_FILE_NAME } from '../ts/support/installation';
import { hostTriple, run } from './tools';

const target = hostTriple();
// In one cargo run, the two share all their compiled dependencies.
run('napi', [
  'build',
  '--release',
  '--platform',
  '--no-js',
  '-p',
  'espalier-binding',
  '-o',
  'native',
  '--',
  '--workspace',
]);

const runner = join(packageRoot, 'native', RUNNER_FILE_NAME);
// A running executable cannot be written to, but it can be replaced.
rmSync(runner, { force: true });
copyFileSync(
  resolve(packageRoot, process.env.CARGO_TARGET_DIR ?? 'target', target, 'release', RUNNER_FILE_NAME),
  runner,
);
