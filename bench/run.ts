// Runs every `NAME.bench.ts`, or those named in the arguments, each in a process of its own.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { basename, join } from 'node:path';
import { processor } from './harness';

const SUFFIX = '.bench.ts';
const files = readdirSync(__dirname, { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith(SUFFIX));
const known = files.map((file) => basename(file, SUFFIX));
const asked = process.argv.slice(2);
const unknown = asked.filter((name) => !known.includes(name));
if (unknown.length > 0) {
  console.error(`no benchmark ${unknown.join(', ')}; there are ${known.join(', ')}`);
  process.exit(2);
}

console.log(`${processor}, ${availableParallelism()} cores, Node ${process.versions.node}`);
for (const name of asked.length > 0 ? asked : known) {
  console.log(`\n# ${name}`);
  const { status } = spawnSync(process.execPath, ['--import=tsx', join(__dirname, files[known.indexOf(name)] ?? '')], {
    stdio: 'inherit',
  });
  if (status !== 0) process.exitCode = 1;
}
