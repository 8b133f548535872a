import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { withCore } from '../../support/budget';
import { invalidOption } from '../../support/checks';
import { throwIfAborted } from '../../support/errors';
import { refuseOverwrite, writeAtomically } from '../../support/files';
import { path, whole } from '../../support/kinds';
import { runNative } from '../../support/native';
import { flag, type OptionsOf, option, readKnownOptions, required } from '../../support/options';
import { LONG_WORK } from '../../support/progress';
import { INCOMPLETE_WARNING } from '../trace/convert';
import { at } from '../trace/description';
import { traceAt, traceFile } from '../trace/source';
import { changes, comparison, relativeText } from './changes';
import type { RunData } from './content';
import { findings } from './findings';
import { count } from './format';
import { type PackedRun, pageOf } from './html';

const DEFAULT_MAX_EVENTS = 3_000_000;
/** Beyond this the page would pass the size of a string in a browser. */
const MOST_EVENTS = 20_000_000;

export const REPORT_OPTIONS = {
  trace: traceFile,
  other: option(path, 'a second run, to compare with the first'),
  output: required(flag(path, '-o <file>', 'the HTML file')),
  from: flag(whole(), '<cycle>', 'keep only the events from this cycle; totals still cover the whole trace'),
  to: flag(whole(), '<cycle>', 'keep only the events up to this cycle'),
  maxEvents: flag(whole(0, MOST_EVENTS), '<count>', 'keep the first so many events of each run', DEFAULT_MAX_EVENTS),
  ...LONG_WORK,
};

export type ReportOptions = OptionsOf<typeof REPORT_OPTIONS>;

export interface ReportResult {
  output: string;
  runs: {
    trace: string;
    status: string;
    cycles: number | null;
    /** Those in the page. */
    events: number;
    /** Why it hung, or what limits it. */
    findings: string[];
  }[];
  /** With two runs: which is faster, and what differs. */
  comparison: string[];
  changes: string[];
  warnings: string[];
}

/** Writes one HTML file, which works offline. */
export async function writeReport(given: ReportOptions): Promise<ReportResult> {
  const options = readKnownOptions(REPORT_OPTIONS, given);
  const names = [given.trace, given.other ?? ''];
  const { trace, other, output, from = 0, to, maxEvents = DEFAULT_MAX_EVENTS, signal, onProgress } = options;
  if (to !== undefined && to <= from) throw invalidOption('--to must come after --from');

  const runs: PackedRun[] = [];
  for (const file of other === undefined ? [trace] : [trace, other]) {
    const path = await traceAt(file, { signal });
    await refuseOverwrite(output, [file, path]);
    const window = { from, to, maxEvents };
    const page = await withCore({ signal }, () =>
      runNative({ signal, onProgress }, (native, job) => native.tracePage(path, window, job)),
    );
    const data = { ...page.description, file: at(names, runs.length) } as RunData;
    if (from > data.summary.cycles) {
      throw invalidOption(`${file}: --from ${from} lies after the end of the run, at cycle ${data.summary.cycles}`);
    }
    runs.push({ data, columns: await promisify(gzip)(page.columns, { level: 3 }) });
  }
  throwIfAborted(signal);
  await writeAtomically(output, await pageOf(runs));
  return resultOf(
    resolve(output),
    runs.map((run) => run.data),
  );
}

function resultOf(output: string, runs: RunData[]): ReportResult {
  const [first, second] = runs;
  return {
    output,
    runs: runs.map((run) => ({
      trace: run.file,
      status: run.summary.status,
      cycles: run.design.timed ? run.summary.cycles : null,
      events: run.events,
      findings: findings(run).map((finding) => finding.text),
    })),
    comparison: first && second ? comparison(first, second, [first.file, second.file]) : [],
    changes: (first && second ? changes(first, second) : []).map((change) =>
      `${change.subject}, ${change.property}: ${change.before} to ${change.after} ${relativeText(change)}`.trim(),
    ),
    warnings: runs.flatMap(({ file, summary, events, to, cutShort }) => [
      ...(summary.status === 'incomplete' ? [`${file}: ${INCOMPLETE_WARNING}`] : []),
      ...(cutShort
        ? [`${file}: the page holds ${count(events)} events, up to cycle ${count(to)}; --from and --to choose others`]
        : []),
    ]),
  };
}
