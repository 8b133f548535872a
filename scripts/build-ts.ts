// Compiles ts/ into dist/. Types are checked apart, by `npm run typecheck`.
import { execFileSync } from 'node:child_process';
import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { packageRoot } from '../ts/support/installation';

execFileSync(join(packageRoot, 'node_modules', '.bin', 'tsc'), ['-p', 'tsconfig.build.json'], {
  cwd: packageRoot,
  stdio: 'inherit',
});
chmodSync(join(packageRoot, 'dist', 'cli', 'main.js'), 0o755);

buildSync({
  entryPoints: [join(packageRoot, 'ts', 'simulator', 'report', 'page', 'main.ts')],
  bundle: true,
  minify: true,
  outfile: join(packageRoot, 'dist', 'simulator', 'report', 'page.js'),
});
