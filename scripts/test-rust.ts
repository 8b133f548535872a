import { hostTriple, run } from './tools';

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
