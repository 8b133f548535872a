// Compiles ts/ into dist/. Types are checked apart, by `npm run typecheck`.
import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { packageRoot } from '../ts/support/installation';
import { helpOf, type Option } from '../ts/support/options';

/** Puts each option's help above its declaration, where an editor finds it for the types that follow from the table. */
function addOptionHelp(path: string): void {
  const declared = readFileSync(path, 'utf8');
  const table = /^((?:export )?declare const (\w+_OPTIONS): \{\n)(.*?^\};)/gms;
  const documented = declared.replace(table, (_, head: string, name: string, body: string) => {
    const options: Record<string, Option> = require(path.replace(/d\.ts$/, 'js'))[name] ?? {};
    const withHelp = (line: string, key: string): string =>
      options[key] ? `    /** ${helpOf(options[key])} */ ${line.trim()}` : line;
    return head + body.replace(/^ {4}(\w+):/gm, withHelp);
  });
  if (documented !== declared) writeFileSync(path, documented);
}

execFileSync(join(packageRoot, 'node_modules', '.bin', 'tsc'), ['-p', 'tsconfig.build.json'], {
  cwd: packageRoot,
  stdio: 'inherit',
});
chmodSync(join(packageRoot, 'dist', 'cli', 'main.js'), 0o755);
for (const file of readdirSync(join(packageRoot, 'dist'), { recursive: true, encoding: 'utf8' })) {
  if (file.endsWith('.d.ts')) addOptionHelp(join(packageRoot, 'dist', file));
}

buildSync({
  entryPoints: [join(packageRoot, 'ts', 'simulator', 'report', 'page', 'main.ts')],
  bundle: true,
  minify: true,
  outfile: join(packageRoot, 'dist', 'simulator', 'report', 'page.js'),
});
