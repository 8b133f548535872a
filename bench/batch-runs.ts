// Runs batches of a small C++ design for the benchmarks, each in a process of its own, and checks their results.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const root = join(__dirname, '..');
const graph = join(root, 'examples', 'service', 'graph.cpp');
const SCRIPT = `const start = performance.now();
require(process.argv[1]).batch({ jobs: 'jobs.jsonl', output: 'r.arrow', workers: Number(process.argv[2]) }).then((summary) =>
  console.log(JSON.stringify({ ...summary, seconds: (performance.now() - start) / 1000, kilobytes: process.resourceUsage().maxRSS })));`;

export interface Batch {
  jobs: number;
  /** Of each job. */
  samples: number;
  workers: number;
}

/** The seconds include the start of the workers, and the writing of the table. */
export function runBatch({ jobs, samples, workers }: Batch): { seconds: number; kilobytes: number } {
  const cwd = mkdtempSync(join(tmpdir(), 'espalier-bench-'));
  try {
    writeFileSync(join(cwd, 'in.txt'), '3\n'.repeat(samples));
    writeFileSync(join(cwd, 'jobs.jsonl'), `${JSON.stringify({ graph })}\n`.repeat(jobs));
    const summary = JSON.parse(
      execFileSync(process.execPath, ['-e', SCRIPT, root, String(workers)], { cwd }).toString(),
    );
    assert.equal(summary.done, jobs);
    for (const job of [1, jobs]) {
      const totals = readFileSync(join(cwd, 'r_output', String(job), 'out.txt'), 'utf8').match(/^\d+/gm);
      assert.deepEqual([totals?.length, Number(totals?.at(-1))], [samples, 3 * samples]);
    }
    return summary;
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
