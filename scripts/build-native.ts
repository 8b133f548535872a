// Builds the addon and the runner into native/. Arguments go to `napi build`.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { packageRoot } from '../ts/support/installation';

function run(command: string, args: string[]): void {
  execFileSync(command, args, { cwd: packageRoot, stdio: 'inherit' });
}

const napi = join(packageRoot, 'node_modules', '.bin', 'napi');
run(napi, [
  'build',
  '--release',
  '--platform',
  '--no-js',
  '-p',
  'espalier-binding',
  '-o',
  'native',
  ...process.argv.slice(2),
]);
if (existsSync(join(packageRoot, 'crates', 'runner'))) {
  run('cargo', ['build', '--release', '-p', 'espalier-runner']);
  const runner = join(packageRoot, 'native', 'espalier-runner');
  // A running executable cannot be written to, but it can be replaced.
  rmSync(runner, { force: true });
  copyFileSync(join(packageRoot, 'target', 'release', 'espalier-runner'), runner);
}
