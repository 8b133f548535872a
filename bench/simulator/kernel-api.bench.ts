// Timed aie:: kernels through `simulate`, beside the same arithmetic as plain loops at -O3 -march=native.
// Both sides are whole processes with warm builds, so ours includes the engine, the DMAs and the start of the run.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { simulate } from '../../ts/simulator/project';
import { compare, seconds } from '../harness';

const SOURCES = join(__dirname, 'kernel-api');

// `work` is how many times each block is computed in all.
const WORKLOADS = [
  { name: 'int16 FIR, 32 taps', workload: 'FIR', device: 'vc1902', work: 600 },
  { name: 'int8 mmul, 64x64x64, AIE1', workload: 'MATRIX', device: 'vc1902', work: 200 },
  { name: 'int8 mmul, 64x64x64, AIE-ML', workload: 'MATRIX', device: 've2802', work: 200 },
  { name: 'float FIR, 32 taps', workload: 'FLOAT_FIR', device: 'vc1902', work: 1200 },
];

// The first shows the emulated arithmetic. The second shows what moving the data adds to a light kernel.
const RUNS = [
  { label: 'each block computed 100 times', rounds: 100, share: 1 },
  { label: 'each block streamed through GMIO', rounds: 1, share: 1 / 4 },
];

async function main(folder: string): Promise<void> {
  const [plain, checksumFile] = [join(folder, 'plain'), join(folder, 'checksum')];
  for (const { name, workload, device, work } of WORKLOADS) {
    // The device rounds each float product before it adds it, so the same arithmetic has no fused multiply-add.
    const flags = ['-std=c++20', '-O3', '-march=native', '-ffp-contract=off', `-DWORKLOAD=${workload}`];
    execFileSync('g++', [...flags, join(SOURCES, 'plain.cpp'), '-o', plain]);
    const theirs = (): string => execFileSync(plain, { encoding: 'utf8' });
    const ours = async (): Promise<string> => {
      const options = { device, define: `WORKLOAD=${workload}`, outputDir: folder };
      const { status, message } = await simulate({ graph: join(SOURCES, 'graph.cpp'), ...options });
      assert.equal(status, 'finished', message);
      return readFileSync(checksumFile, 'utf8');
    };
    for (const { label, rounds, share } of RUNS) {
      Object.assign(process.env, { ROUNDS: rounds, PASSES: (work * share) / rounds, CHECKSUM_FILE: checksumFile });
      assert.equal(await ours(), theirs(), name);
      const contenders = { ours: () => seconds(ours), theirs: () => seconds(theirs) };
      await compare({ name: `${name}, ${label}`, peer: 'plain C++ loops', target: 0.33, rounds: 3, ...contenders });
    }
  }
}

const folder = mkdtempSync(join(tmpdir(), 'espalier-'));
main(folder).finally(() => rmSync(folder, { recursive: true, force: true }));
