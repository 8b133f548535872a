// What a trace costs: time beside the same run untraced, and memory at ten times the events.
import { deepStrictEqual } from 'node:assert';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type GraphOptions, readProfile } from '../../ts';
import { compare, median } from '../harness';
import { type Pipeline, runPipeline } from './trace-designs';

const PIPELINES: Record<string, Pipeline> = {
  'buffers of 256': { ports: 'buffer', stages: 16, samples: 256, iterations: 4000 },
  'buffers of 32': { ports: 'buffer', stages: 16, samples: 32, iterations: 12_000 },
  streams: { ports: 'stream', stages: 16, samples: 256, iterations: 2000 },
};

/** Many stages and tiny buffers, so that the input is small beside the events. */
const memoryPipeline = (iterations: number): Pipeline => ({ ports: 'buffer', stages: 64, samples: 8, iterations });

async function timeCost(trace: string): Promise<void> {
  for (const [name, pipeline] of Object.entries(PIPELINES)) {
    const [plain, traced] = [await runPipeline(pipeline), await runPipeline(pipeline, { trace })];
    deepStrictEqual([traced.result, traced.output], [plain.result, plain.output]);
    const kernels = (await readProfile(trace)).toArray().filter((row) => row.kernel !== null);
    deepStrictEqual(kernels.map((row) => row.total).sort(), plain.result.kernels.map((kernel) => kernel.cycles).sort());
    const cpu = { ours: [] as number[], theirs: [] as number[] };
    const timed = (side: keyof typeof cpu, options: GraphOptions) => async (): Promise<number> => {
      const { seconds, cpuSeconds } = await runPipeline(pipeline, options);
      cpu[side].push(cpuSeconds);
      return seconds;
    };
    const contenders = { ours: timed('ours', { trace }), theirs: timed('theirs', {}) };
    await compare({ name: `a traced run, ${name}`, peer: 'the speed untraced', target: 0.5, ...contenders });
    console.log(
      `  with the writer's thread, it takes ${(median(cpu.ours) / median(cpu.theirs)).toFixed(2)} times the CPU time`,
    );
  }
}

function memoryCost(trace: string): void {
  const [few, many] = [2000, 20_000].map((iterations) => {
    const peak = Number(execFileSync(process.execPath, ['--import=tsx', __filename, String(iterations), trace])) / 1024;
    console.log(`a trace of ${(statSync(trace).size / 2 ** 20).toFixed(0)} MiB: peak memory ${peak.toFixed(1)} MiB`);
    return peak;
  });
  console.log(`ten times the events take ${(Number(many) / Number(few)).toFixed(2)} times the memory; target 1`);
}

async function main([iterations, childTrace]: string[]): Promise<void> {
  if (iterations) {
    await runPipeline(memoryPipeline(Number(iterations)), { trace: childTrace });
    return console.log(process.resourceUsage().maxRSS);
  }
  const folder = mkdtempSync(join(tmpdir(), 'espalier-'));
  try {
    // A child starts with its parent's peak, so this comes before the parent has run anything.
    memoryCost(join(folder, 'run.arrow'));
    await timeCost(join(folder, 'run.arrow'));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

void main(process.argv.slice(2));
