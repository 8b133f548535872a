// From source to results, through the command line. The vendor's tools are not run: XUP's lab notes give them 7 to 9
// minutes for a design of one kernel.
import { equal, match } from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { appendFileSync, cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { packageRoot } from '../ts/support/installation';
import { median, seconds } from './harness';

const VENDOR_SECONDS = 7 * 60;
const ROUNDS = 3;

const scratch = mkdtempSync(join(tmpdir(), 'espalier-bench-'));

function newProject(): string {
  const folder = mkdtempSync(join(scratch, 'project-'));
  cpSync(join(packageRoot, 'examples', 'adf'), folder, { recursive: true });
  return folder;
}

function simulate(cwd: string, cache: string): Promise<number> {
  const env = { ...process.env, ESPALIER_CACHE_DIR: cache };
  const args = [join(packageRoot, 'dist', 'cli', 'main.js'), 'sim', 'graph.cpp'];
  return seconds(() => {
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, env, encoding: 'utf8' });
    equal(status, 0, stderr);
    match(stdout, /^(\d+) of \1 samples match/);
  });
}

async function main(): Promise<void> {
  const cases = {
    'first use, with the headers to precompile': { target: 10, times: [] as number[] },
    'a new project': { target: 5, times: [] as number[] },
    'one kernel changed': { target: undefined, times: [] as number[] },
    'nothing changed': { target: 0.3, times: [] as number[] },
  };
  for (let round = 0; round < ROUNDS; round++) {
    const cache = mkdtempSync(join(scratch, 'cache-'));
    cases['first use, with the headers to precompile'].times.push(await simulate(newProject(), cache));
    const project = newProject();
    cases['a new project'].times.push(await simulate(project, cache));
    appendFileSync(join(project, 'limit.cpp'), '// edited\n');
    cases['one kernel changed'].times.push(await simulate(project, cache));
    cases['nothing changed'].times.push(await simulate(project, cache));
  }
  for (const [name, { target, times }] of Object.entries(cases)) {
    const time = median(times);
    const spread = `${Math.min(...times).toFixed(2)} to ${Math.max(...times).toFixed(2)}`;
    const verdict = target === undefined ? '' : `; target ${target} s: ${time <= target ? 'met' : 'MISSED'}`;
    const ratio = `${Math.round(VENDOR_SECONDS / time)} times the vendor's published 7 minutes`;
    console.log(`examples/adf, ${name}: ${time.toFixed(2)} s (${spread}; ${ratio}${verdict})`);
  }
}

main().finally(() => rmSync(scratch, { recursive: true, force: true }));
