// Runs batches of a small C++ design for the benchmarks, each in a process of its own, and checks their results.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const root = join(__dirname, '..', '..');
const graph = join(root, 'examples', 'service', 'graph.cpp');
/** Runs the command, and then prints its time and its peak memory on a second line. */
const SCRIPT = `const start = performance.now();
process.on('exit', () =>
  console.log(JSON.stringify({ seconds: (performance.now() - start) / 1000, kilobytes: process.resourceUsage().maxRSS })));
require(process.argv[1]);`;

export interface Batch {
  jobs: number;
  /** Of each job. */
  samples: number;
  workers: number;
}

/** The seconds include the start of the command and its workers, and the writing of the table. */
export function runBatch({ jobs, samples, workers }: Batch): { seconds: number; kilobytes: number } {
  const cwd = mkdtempSync(join(tmpdir(), 'espalier-bench-'));
  try {
    writeFileSync(join(cwd, 'in.txt'), '3\n'.repeat(samples));
    writeFileSync(join(cwd, 'jobs.jsonl'), `${JSON.stringify({ graph })}\n`.repeat(jobs));
    const command = [join(root, 'dist', 'cli', 'main.js'), 'batch', 'jobs.jsonl', '-o', 'r.arrow', '--json'];
    const args = ['-e', SCRIPT, ...command, '--workers', String(workers)];
    const [summary = '', usage = ''] = execFileSync(process.execPath, args, { cwd, stdio: 'pipe' })
      .toString()
      .split('\n');
    assert.equal(JSON.parse(summary).done, jobs);
    for (const job of [1, jobs]) {
      const totals = readFileSync(join(cwd, 'r_output', String(job), 'out.txt'), 'utf8').match(/^\d+/gm);
      assert.deepEqual([totals?.length, Number(totals?.at(-1))], [samples, 3 * samples]);
    }
    return JSON.parse(usage);
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
