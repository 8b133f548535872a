import { join } from 'node:path';
import { hostTriple, run } from './tools';

process.env.RUSTC_WRAPPER ??= join(__dirname, 'rustc-for-tests.sh');
run('cargo', [
  'test',
  '--release',
  '--target',
  hostTriple(),
  '--workspace',
  '--lib',
  '--tests',
  '--exclude',
  'espalier-runner',
]);
