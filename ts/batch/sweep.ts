import { listOf } from '../adf/options';
import { EspalierError } from '../support/errors';
import type { BatchJob } from './jobs';

/** The values to try. Every combination becomes a job. */
export interface Sweep {
  /** For each macro, its values. */
  define?: Record<string, (string | number)[]>;
  inputDir?: string[];
  device?: string[];
}

/** Jobs of one build follow each other. Each id tells its values, as in `device=vc1902,TAPS=16`. */
export function expandSweep(base: BatchJob, { define = {}, inputDir, device }: Sweep): BatchJob[] {
  type Axis = [
    name: string,
    values: (string | number)[] | undefined,
    apply: (job: BatchJob, value: string) => Partial<BatchJob>,
  ];
  const axes: Axis[] = [
    ['device', device, (_, value) => ({ device: value })],
    ...Object.entries(define).map(
      ([name, values]): Axis => [
        name,
        values,
        (job, value) => ({ define: [...listOf(job.define), `${name}=${value}`] }),
      ],
    ),
    ['inputDir', inputDir, (_, value) => ({ inputDir: value })],
  ];
  let jobs = [base];
  for (const [name, values, apply] of axes) {
    if (values === undefined) continue;
    if (!Array.isArray(values) || values.length === 0)
      throw new EspalierError('INVALID_ARGUMENT', `the sweep over ${name} needs a list of values`);
    const idOf = (job: BatchJob, value: string): string =>
      `${job.id === undefined ? '' : `${job.id},`}${name}=${value}`;
    jobs = jobs.flatMap((job) =>
      values.map(String).map((value) => ({ ...job, ...apply(job, value), id: idOf(job, value) })),
    );
  }
  return jobs;
}
