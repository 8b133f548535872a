import { extname, resolve } from 'node:path';
import type { ExportTarget } from '../../support/border';
import { withCore } from '../../support/budget';
import { invalidOption } from '../../support/checks';
import { refuseOverwrite } from '../../support/files';
import { oneOf, path } from '../../support/kinds';
import { runNative } from '../../support/native';
import { flag, type OptionsOf, readKnownOptions, required } from '../../support/options';
import { LONG_WORK, type LongWork } from '../../support/progress';
import { traceFile } from './source';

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

export const CONVERT_OPTIONS = {
  trace: traceFile,
  output: required(flag(path, '-o <path>', 'FILE.vcd, .fst, .txt, .csv, .pftrace or .arrow, or the folder NAME.ctf')),
  format: flag(oneOf(...TRACE_FORMATS), '<format>', TRACE_FORMATS.join(', '), "by the output's extension"),
  ...LONG_WORK,
};

export type ConvertTraceOptions = OptionsOf<typeof CONVERT_OPTIONS>;

export interface ConvertedTrace {
  output: string;
  format: TraceFormat;
  /** With the one that ends the trace. */
  events: number;
  /** How the traced run ended, or `incomplete` if the trace has no ending. */
  status: string;
}

/** Writes the events of a trace in another format, in order of time. */
export async function convertTrace(given: ConvertTraceOptions): Promise<ConvertedTrace> {
  const { trace, output, format, ...work } = readKnownOptions(CONVERT_OPTIONS, given);
  const chosen = format ?? FORMAT_OF_EXTENSION[extname(output).toLowerCase()];
  if (chosen === undefined) {
    throw invalidOption(
      `${output}: its extension names no format; give --format as one of ${TRACE_FORMATS.join(', ')}`,
    );
  }
  const { rows, status } = await withCore({ signal: work.signal }, () =>
    writeTargets(trace, [{ format: chosen, path: output }], work),
  );
  return { output: resolve(output), format: chosen, events: rows, status };
}

/** Sorts the trace once for all targets. */
export async function writeTargets(
  trace: string,
  targets: ExportTarget[],
  work: LongWork,
): Promise<{ rows: number; status: string }> {
  for (const { path } of targets) await refuseOverwrite(path, [trace]);
  return runNative(work, (native, job) => native.exportTrace(trace, targets, job));
}
