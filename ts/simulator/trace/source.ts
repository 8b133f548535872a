import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { EspalierError } from '../../support/errors';
import { path as pathKind, read } from '../../support/kinds';
import { runNative } from '../../support/native';
import { option, required } from '../../support/options';
import type { LongWork } from '../../support/progress';
import type { Description } from './description';
import { RUN_SUMMARY_NAME, readRunSummary } from './profile-files';

export const traceFile = required(option(pathKind, 'an Arrow trace, a VCD that Espalier wrote, or a run summary'));

export function describeTrace(path: string, work: LongWork): Promise<Description> {
  return runNative(work, (native, job) => native.describeTrace(path, job));
}

/** The trace that a path stands for: the file itself, or that of a run summary or of an output folder. */
export async function traceAt(given: string, work: LongWork): Promise<string> {
  const path = read('the trace', pathKind, given);
  const isFolder = (await stat(path).catch(() => undefined))?.isDirectory();
  if (!isFolder && !path.toLowerCase().endsWith('run_summary')) return path;
  const summary = isFolder ? join(path, RUN_SUMMARY_NAME) : path;
  const { trace, id } = await readRunSummary(summary);
  if (!(await stat(trace).catch(() => undefined))) {
    throw new EspalierError('FILE_NOT_FOUND', `${summary}: its trace ${trace} is missing`);
  }
  if ((await describeTrace(trace, work)).run.id !== id) {
    throw new EspalierError('INVALID_INPUT', `${summary}: a later run has replaced its trace ${trace}`);
  }
  return trace;
}
