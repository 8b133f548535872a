import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { EspalierError } from './errors';

export const packageRoot: string = join(__dirname, '..', '..');

export const version: string = require('../../package.json').version;

export const platform: string = `${process.platform}-${process.arch}${process.platform === 'linux' ? '-gnu' : ''}`;

export const addonFileName: string = `espalier.${platform}.node`;

export const RUNNER_FILE_NAME = 'espalier-runner';

/** Finds a compiled file in this checkout's own build, or else in the platform package. */
export function nativeFile(name: string): string {
  const built = join(packageRoot, 'native', name);
  if (existsSync(built)) return built;
  const platformPackage = `espalier-aie-${platform}`;
  try {
    return join(dirname(require.resolve(`${platformPackage}/package.json`)), name);
  } catch {
    throw new EspalierError(
      'MISSING_TOOL',
      `${name} is missing: install the package ${platformPackage}, or run "npm run build" in ${packageRoot}`,
    );
  }
}
