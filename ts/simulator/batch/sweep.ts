import { invalidOption, listOf } from '../../support/checks';
import { BUILD_OPTIONS, SIMULATE_OPTIONS } from '../project/options';
import type { BatchJob } from './jobs';

type Varied = Omit<BatchJob, 'id' | 'define' | 'files'>;

/** The values to try for each option. Every combination becomes a job. */
export type Sweep = { [Option in keyof Varied]?: Varied[Option][] } & {
  /** For each macro, its values. */
  define?: Record<string, (string | number)[]>;
};

interface Axis {
  name: string;
  values: unknown;
  apply(job: BatchJob, value: unknown): Partial<BatchJob>;
}

function axesOf({ define = {}, ...options }: Sweep): Axis[] {
  const varied = Object.entries(options).filter(([, values]) => values !== undefined);
  const plain = varied.map(([name, values]): Axis => {
    if (!Object.hasOwn(SIMULATE_OPTIONS, name))
      throw invalidOption(`a sweep cannot vary "${name}": a job has no such option`);
    return { name, values, apply: (_, value) => ({ [name]: value }) };
  });
  const macros = Object.entries(define).map(
    ([name, values]): Axis => ({
      name,
      values,
      apply: (job, value) => ({ define: [...listOf(job.define), `${name}=${value}`] }),
    }),
  );
  const changesBuild = ({ name }: Axis): boolean => Object.hasOwn(BUILD_OPTIONS, name);
  return [...plain.filter(changesBuild), ...macros, ...plain.filter((axis) => !changesBuild(axis))];
}

/** Jobs of one build follow each other. Each id tells its values, as in `device=vc1902,TAPS=16`. */
export function expandSweep(base: BatchJob, sweep: Sweep): BatchJob[] {
  let jobs = [base];
  for (const { name, values, apply } of axesOf(sweep)) {
    if (!Array.isArray(values) || values.length === 0)
      throw invalidOption(`the sweep over ${name} needs a list of values`);
    const idOf = (job: BatchJob, value: unknown): string =>
      `${job.id === undefined ? '' : `${job.id},`}${name}=${value}`;
    jobs = jobs.flatMap((job) => values.map((value) => ({ ...job, ...apply(job, value), id: idOf(job, value) })));
  }
  return jobs;
}
