import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../support/index.mjs';

export const fixture = (name, file = 'graph.cpp') => join(root, 'test', 'simulator', 'project', 'fixtures', name, file);

export const range = (length) => Array.from({ length }, (_, index) => index);

export const lines = (values) => `${values.join('\n')}\n`;

/** The numbers of an output file, without its times and TLAST lines. */
export function valuesIn(...path) {
  const rows = readFileSync(join(...path), 'utf8').split('\n');
  return rows.filter((row) => /^[^T]/.test(row)).flatMap((row) => row.trim().split(' ').map(Number));
}

/** Gives whole numbers below its argument, the same on every run. */
export function seeded(seed) {
  let state = seed;
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}
