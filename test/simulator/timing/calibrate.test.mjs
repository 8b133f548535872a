import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { espalier, scratch, testWith } from '../../support/index.mjs';
import { projectOf, SAMPLES, simulate } from './support.mjs';

const test = testWith({ commands: ['g++'] });
const bodies = [`for (int n = 0; n < ${SAMPLES}; ++n) out.data()[n] = 1000 / (in.data()[n] | 1);`];
const writeJobs = (cwd, jobs) =>
  writeFileSync(join(cwd, 'jobs.jsonl'), jobs.map((job) => `${JSON.stringify(job)}\n`).join(''));

test('calibrate gives the error of each job, and finds the figure that made it', async (t) => {
  const device = JSON.stringify({ core: { routines: { divide: 20 } } });
  const cwd = scratch(t, { ...projectOf(bodies), 'true.json': device });
  const cyclesUnder = async (...flags) => (await simulate(t, bodies, { cwd, flags })).kernels[0].cycles;
  const [ours, measured] = [await cyclesUnder(), await cyclesUnder('--device-file', 'true.json')];
  writeJobs(cwd, [{ id: 'divide', graph: 'graph.cpp', measured: { cyclesPerCall: measured } }]);

  const { json, status, stderr } = await espalier(['calibrate', 'jobs.jsonl', '-o', 'fit.json', '--json'], { cwd });
  t.is(status, 0, stderr);
  t.like(json.jobs[0], { id: 'divide', figure: 'cyclesPerCall', measured, ours, error: ours / measured - 1 });
  t.true(json.fitted.summary.medianError < 0.01);
  t.is(JSON.parse(readFileSync(join(cwd, 'fit.json'), 'utf8')).version, 1);
  t.is(await cyclesUnder('--device-file', 'fit.json'), json.fitted.jobs[0].ours);
});

test('calibrate names the line of a job without a figure', async (t) => {
  const cwd = scratch(t, {});
  writeJobs(cwd, [
    { graph: 'graph.cpp', measured: 100 },
    { graph: 'graph.cpp', measured: { throughputMsps: 500 } },
  ]);
  const { status, stderr } = await espalier(['calibrate', 'jobs.jsonl'], { cwd });
  t.is(status, 2);
  t.regex(stderr, /jobs\.jsonl:2: measured\.throughputMsps needs measured\.samples/);
});
