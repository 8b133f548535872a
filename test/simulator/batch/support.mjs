import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { readBatch } from 'espalier-aie';
import { root, scratch } from '../../support/index.mjs';

export const fixture = (name) => join(root, 'test', 'simulator', 'batch', 'fixtures', name);
export const graph = fixture('graph.cpp');

export const lines = (jobs) => jobs.map((job) => JSON.stringify(job)).join('\n');
export const samplesIn = (folder) =>
  readFileSync(join(folder, 'out.txt'), 'utf8')
    .match(/^-?\d+/gm)
    .map(Number);
export const rowsOf = async (path) => (await readBatch(path)).toArray().map((row) => row.toJSON());
export const plain = (rows) =>
  JSON.stringify(rows, (key, value) => (key === 'outputDir' ? '' : typeof value === 'bigint' ? Number(value) : value));

/** A folder with jobs.jsonl and an input folder for each job. */
export function project(t, inputs, extra = {}) {
  const jobs = Object.keys(inputs).map((id) => ({ id, graph, inputDir: id, ...extra[id] }));
  const files = Object.entries(inputs).map(([id, text]) => [`${id}/in.txt`, text]);
  return scratch(t, { 'jobs.jsonl': lines(jobs), ...Object.fromEntries(files) });
}

export const slowJobs = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`j${index}`, `-4\n${index}\n`]));

/** The whole lines of a batch's journal, which may go away at any moment. */
export function journalOf(cwd) {
  try {
    return readFileSync(join(cwd, 'r.arrow.journal'), 'utf8').replace(/[^\n]*$/, '');
  } catch {
    return '';
  }
}

/** Or until the batch has ended, which a busy machine may let it do between two looks. */
export async function untilJournalHas(cwd, rows) {
  while (journalOf(cwd).split('\n').length < rows + 2 && !existsSync(join(cwd, 'r.arrow'))) await setTimeout(10);
}
