// Packs the built main package, without binaries, and this machine's platform package into the folder given.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { addonFileName, packageRoot, platform, RUNNER_FILE_NAME } from '../ts/support/installation';

const destination = resolve(process.argv[2] ?? '.');
const staging = mkdtempSync(join(tmpdir(), 'espalier-pack-'));
const binaries = [addonFileName, RUNNER_FILE_NAME];

function pack(name: string, fill: (folder: string) => void): void {
  const folder = join(staging, name);
  fill(folder);
  cpSync(join(packageRoot, 'LICENSE'), join(folder, 'LICENSE'));
  execFileSync('npm', ['pack', '--silent', '--pack-destination', destination], { cwd: folder, stdio: 'inherit' });
}

try {
  mkdirSync(destination, { recursive: true });
  pack('main', (folder) => {
    // Installing a tarball builds nothing, so it needs no scripts.
    const {
      scripts: _,
      devDependencies: __,
      ...manifest
    } = JSON.parse(readFileSync(join(packageRoot, 'package.json'), 'utf8'));
    const filter = (path: string): boolean => !binaries.some((name) => path.endsWith(join('native', name)));
    const kept = [...(manifest.files as string[]).filter((path) => !path.startsWith('!')), 'README.md'];
    for (const path of kept) cpSync(join(packageRoot, path), join(folder, path), { recursive: true, filter });
    // A checkout builds its own binaries, so only the packed manifest names the packages that have them.
    const platforms = readdirSync(join(packageRoot, 'npm')).map((name) => [
      `${manifest.name}-${name}`,
      manifest.version,
    ]);
    manifest.optionalDependencies = Object.fromEntries(platforms);
    writeFileSync(join(folder, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
  });
  pack('platform', (folder) => {
    cpSync(join(packageRoot, 'npm', platform), folder, { recursive: true });
    for (const name of binaries) cpSync(join(packageRoot, 'native', name), join(folder, name));
  });
} finally {
  rmSync(staging, { recursive: true });
}
