// Memory, open files and the event loop's delay over 10,000 mixed calls, with failures and cancellations among them.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { skip } from './harness';
import { soak } from './soak-calls';

const DELAY_MILLISECONDS = 20;

async function main(): Promise<void> {
  if (process.platform !== 'linux') return skip('the soak', 'it reads /proc');
  setFlagsFromString('--expose-gc');
  globalThis.gc = runInNewContext('gc');
  const folder = mkdtempSync(join(tmpdir(), 'espalier-'));
  try {
    const { stretches, delayMilliseconds: delay, abortMilliseconds } = await soak(folder, 10, 1000);
    for (const { calls, megabytes, openFiles, threads } of stretches) {
      console.log(`after ${calls} calls: ${megabytes.toFixed(0)} MiB, ${openFiles} open files, ${threads} threads`);
    }
    const verdict = `target ${DELAY_MILLISECONDS}: ${delay.p99 < DELAY_MILLISECONDS ? 'met' : 'MISSED'}`;
    console.log(
      `event-loop delay: ${delay.p99.toFixed(1)} ms at the 99th percentile (${verdict}), ${delay.max.toFixed(0)} at most`,
    );
    console.log(`an abort took ${abortMilliseconds.toFixed(0)} ms at most (target 1000)`);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

void main();
