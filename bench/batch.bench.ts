// Small C++ jobs a second, by the number of workers; and memory, by the number of jobs.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { compare, median } from './harness';

const folder = mkdtempSync(join(tmpdir(), 'espalier-bench-'));
const graph = join(__dirname, '..', 'test', 'batch', 'fixtures', 'graph.cpp');
const SCRIPT = `const start = performance.now();
require(process.argv[1]).batch({ jobs: 'jobs.jsonl', output: 'r.arrow', workers: Number(process.argv[2]) }).then((summary) =>
  console.log(JSON.stringify({ ...summary, seconds: (performance.now() - start) / 1000, kilobytes: process.resourceUsage().maxRSS })));`;

/** Runs in a process of its own, whose peak memory is then the batch's. */
function runBatch(jobs: number, workers: number): { seconds: number; kilobytes: number } {
  rmSync(join(folder, 'r_output'), { recursive: true, force: true });
  writeFileSync(join(folder, 'jobs.jsonl'), `${JSON.stringify({ graph })}\n`.repeat(jobs));
  const printed = execFileSync(process.execPath, ['-e', SCRIPT, join(__dirname, '..'), String(workers)], {
    cwd: folder,
  });
  const summary = JSON.parse(printed.toString());
  assert.equal(summary.done, jobs);
  assert.match(readFileSync(join(folder, 'r_output', String(jobs), 'out.txt'), 'utf8'), /^42 $/m);
  return summary;
}

async function main(): Promise<void> {
  writeFileSync(join(folder, 'in.txt'), '40\n2\n');
  runBatch(1, 1);
  const JOBS = 1000;
  const rates: number[] = [];
  const twoWorkers = (): number => {
    const { seconds } = runBatch(JOBS, 2);
    rates.push(JOBS / seconds);
    return seconds;
  };
  await compare({
    name: 'two workers',
    peer: 'one worker',
    target: 1.7,
    rounds: 3,
    ours: twoWorkers,
    theirs: () => runBatch(JOBS, 1).seconds,
  });
  console.log(`two workers: ${median(rates).toFixed(0)} jobs a second (target 100)`);
  const [few, many] = [2000, 20_000].map((jobs) => (runBatch(jobs, 2).kilobytes / 1024).toFixed(0));
  console.log(`peak memory: ${few} MB for 2,000 jobs, ${many} MB for 20,000`);
}

void main().finally(() => rmSync(folder, { recursive: true }));
