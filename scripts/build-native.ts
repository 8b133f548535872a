// Builds the addon and the runner into native/. ESPALIER_PREBUILT names another native/ to copy them from instead.
import { execFileSync } from 'node:child_process';
import { appendFileSync, copyFileSync, cpSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { packageRoot, RUNNER_FILE_NAME } from '../ts/support/installation';
import { hostTriple, run } from './tools';

const native = join(packageRoot, 'native');

function build(): void {
  const target = hostTriple();
  const addon = ['build', '--release', '--platform', '--no-js', '-p', 'espalier-binding', '-o', 'native'];
  const declarations = join(native, 'index.d.ts');
  rmSync(declarations, { force: true });
  // In one cargo run, the two share all their compiled dependencies.
  run('napi', [...addon, '--', '--workspace']);

  const built = resolve(packageRoot, process.env.CARGO_TARGET_DIR ?? 'target', target, 'release');
  appendFileSync(declarations, execFileSync(join(built, 'espalier-borders')));
  // A running executable cannot be written to, but it can be replaced.
  rmSync(join(native, RUNNER_FILE_NAME), { force: true });
  copyFileSync(join(built, RUNNER_FILE_NAME), join(native, RUNNER_FILE_NAME));
}

if (process.env.ESPALIER_PREBUILT) cpSync(process.env.ESPALIER_PREBUILT, native, { recursive: true });
else build();
