import { extname, resolve } from 'node:path';
import { withCore } from '../../support/budget';
import { checkType, invalidOption } from '../../support/checks';
import { refuseOverwrite } from '../../support/files';
import { runNative } from '../../support/native';
import type { LongWork } from '../../support/progress';

export const TRACE_FORMATS = ['vcd', 'fst', 'text', 'csv', 'ctf', 'perfetto', 'arrow'] as const;

export type TraceFormat = (typeof TRACE_FORMATS)[number];

const FORMAT_OF_EXTENSION: Record<string, TraceFormat> = {
  '.vcd': 'vcd',
  '.fst': 'fst',
  '.txt': 'text',
  '.csv': 'csv',
  '.ctf': 'ctf',
  '.pftrace': 'perfetto',
  '.perfetto-trace': 'perfetto',
  '.arrow': 'arrow',
};

export const INCOMPLETE_WARNING =
  'the trace has no ending: its run was killed or is still going, or the file was cut short; what it holds is used';

export interface Target {
  format: TraceFormat | 'log' | 'dump';
  path: string;
  limitBytes?: number;
}

export interface ConvertTraceOptions extends LongWork {
  /** An Arrow trace, or a VCD that Espalier wrote. */
  trace: string;
  /** A file, or for `ctf` a folder. */
  output: string;
  /** The default follows from the output's extension. */
  format?: TraceFormat;
}

export interface ConvertedTrace {
  output: string;
  format: TraceFormat;
  /** With the one that ends the trace. */
  events: number;
  /** How the traced run ended, or `incomplete` if the trace has no ending. */
  status: string;
}

/** Writes the events of a trace in another format, in order of time. */
export async function convertTrace({ trace, output, format, ...work }: ConvertTraceOptions): Promise<ConvertedTrace> {
  checkType('trace', trace, 'path');
  checkType('output', output, 'path');
  const chosen = format ?? FORMAT_OF_EXTENSION[extname(output).toLowerCase()];
  if (chosen === undefined || !TRACE_FORMATS.includes(chosen)) {
    const fault = format ? `there is no format "${format}"` : `${output}: its extension names no format`;
    throw invalidOption(`${fault}; give --format as one of ${TRACE_FORMATS.join(', ')}`);
  }
  const { rows, status } = await withCore({ signal: work.signal }, () =>
    writeTargets(trace, [{ format: chosen, path: output }], work),
  );
  return { output: resolve(output), format: chosen, events: rows, status };
}

/** Sorts the trace once for all targets. */
export async function writeTargets(
  trace: string,
  targets: Target[],
  work: LongWork,
): Promise<{ rows: number; status: string }> {
  for (const { path } of targets) await refuseOverwrite(path, [trace]);
  return runNative(work, (native, job) => native.exportTrace(trace, JSON.stringify(targets), job));
}
