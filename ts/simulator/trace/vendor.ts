// What the vendor's simulators mean by their tracing flags, in terms of our options.

import { createReadStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ExportTarget } from '../../support/border';
import { exists } from '../../support/files';
import type { LongWork } from '../../support/progress';
import { type AiesimOptions, profileSetting, vcdKinds, writeAiesimOptions } from './aiesim-options';
import { writeTargets } from './convert';
import type { TraceOptions } from './options';
import { KEPT_TRACE_NAME, writeRunSummary } from './profile-files';
import { describeTrace } from './source';

export { readAiesimOptions } from './aiesim-options';

export const ANALYSIS_FOLDER = 'trdata';
const FIRST_REFRESH_MILLISECONDS = 1000;

/** The flags that choose formats. With none, it is text. */
export const ANALYSES = ['text', 'csv', 'ctf', 'wdb', 'perfetto'] as const;

export type Analyses = Partial<Record<(typeof ANALYSES)[number], boolean>>;

export interface AiesimTracing extends AiesimOptions, LongWork {
  outputDir: string;
  /** Present for `--online`. */
  online?: Analyses;
}

export interface X86Tracing extends LongWork {
  outputDir: string;
  dump?: boolean;
  /** Megabytes for each port's file. */
  dumpSize?: number;
  trace?: boolean;
  tracePrint?: boolean;
}

export function analysisTargets(asked: Analyses, folder: string, stem: string): ExportTarget[] {
  const known: [boolean | undefined, ExportTarget][] = [
    [asked.csv, { format: 'csv', path: join(folder, 'events.csv') }],
    [asked.ctf, { format: 'ctf', path: join(folder, 'ctf') }],
    [asked.wdb, { format: 'fst', path: join(folder, `${stem}.fst`) }],
    [asked.perfetto, { format: 'perfetto', path: join(folder, `${stem}.pftrace`) }],
  ];
  const targets = known.filter(([wanted]) => wanted).map(([, target]) => target);
  const text: ExportTarget = { format: 'text', path: join(folder, 'events.txt') };
  return asked.text || targets.length === 0 ? [text, ...targets] : targets;
}

export function announce({ format, path }: ExportTarget): string {
  return format === 'fst' ? `WDB is a closed format, so the waveform is FST, for GTKWave: ${path}` : `Wrote ${path}`;
}

/** Runs `simulate` as aiesimulator would, and leaves its options file, run summary, VCD, profile and analyses. */
export async function traceAiesimulator<T>(
  flags: AiesimTracing,
  simulate: (options: TraceOptions) => Promise<T>,
): Promise<T> {
  const { outputDir, online, dumpVcd, pkgDir } = flags;
  const profile = typeof flags.profile === 'string' ? profileSetting(flags.profile, '--profile') : flags.profile;
  if (online && dumpVcd) console.error('--online takes the place of --dump-vcd, so no VCD is written.');
  await writeAiesimOptions(join(outputDir, 'aiesim_options.txt'), {
    ...flags,
    profile,
    pkgDir: pkgDir && resolve(pkgDir),
  });
  const trace = resolve(outputDir, KEPT_TRACE_NAME);
  await rm(trace, { force: true });
  const targets = online ? analysisTargets(online, ANALYSIS_FOLDER, basename(dumpVcd ?? 'default', '.vcd')) : [];
  const ended = new AbortController();
  const refreshing = online && refreshWhileRunning(trace, targets, ended.signal);
  const result = await simulate({
    trace,
    traceKinds: online || dumpVcd ? vcdKinds(flags) : [],
    traceExact: Boolean(online || dumpVcd),
    vcd: dumpVcd && !online ? dumpVcd.replace(/(\.vcd)?$/, '.vcd') : undefined,
    profile: Boolean(profile),
    profileCores: typeof profile === 'string' ? profile : undefined,
  }).finally(() => {
    ended.abort();
    return refreshing;
  });
  if (!(await exists(trace))) return result;
  await writeRunSummary(await describeTrace(trace, flags), outputDir, trace);
  if (online) await writeTargets(trace, targets, flags);
  for (const target of targets) console.log(announce(target));
  return result;
}

/** Rewrites the analyses from the trace so far. The pauses double, so all rewrites cost about as much as the last. */
async function refreshWhileRunning(trace: string, targets: ExportTarget[], signal: AbortSignal): Promise<void> {
  for (let pause = FIRST_REFRESH_MILLISECONDS; !signal.aborted; pause *= 2) {
    // The trace may not have begun, and the final rewrite reports any fault that lasts.
    await sleep(pause, undefined, { signal })
      .then(() => writeTargets(trace, targets, { signal }))
      .catch(() => undefined);
  }
}

/** Runs `simulate` as x86simulator would, and leaves its port dumps and its event log. */
export async function traceX86simulator<T>(
  flags: X86Tracing,
  simulate: (options: TraceOptions) => Promise<T>,
): Promise<T> {
  const { outputDir, dump, dumpSize, tracePrint } = flags;
  if (!dump && !flags.trace && !tracePrint) return simulate({});
  const trace = resolve(outputDir, KEPT_TRACE_NAME);
  await rm(trace, { force: true });
  const result = await simulate({
    trace,
    traceKinds: ['kernel', 'stall', 'lock', 'dma', 'transfer'],
    traceData: dump,
    traceExact: true,
  });
  if (!(await exists(trace))) return result;
  const log = join(outputDir, 'trace', 'x86sim_event_trace.data.txt');
  const limitBytes = dumpSize ? Math.ceil(dumpSize * 2 ** 20) : undefined;
  const targets: ExportTarget[] = dump ? [{ format: 'dump', path: join(outputDir, 'dump'), limitBytes }] : [];
  if (flags.trace || tracePrint) targets.push({ format: 'log', path: log });
  await writeTargets(trace, targets, flags);
  if (tracePrint) await pipeline(createReadStream(log), process.stdout, { end: false });
  for (const target of targets) console.log(announce(target));
  return result;
}
