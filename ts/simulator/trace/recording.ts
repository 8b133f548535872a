// The part of recording that belongs to the caller's process: checks before a run, and files made after it.

import { randomUUID } from 'node:crypto';
import { rm, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import type { FifoAdvice, RecorderOptions } from '../../support/border';
import { invalidOption } from '../../support/checks';
import { packageRoot, version } from '../../support/installation';
import { runNative } from '../../support/native';
import { checkOutputs } from '../../support/outputs';
import type { LongWork } from '../../support/progress';
import { writeTargets } from './convert';
import { type Description, type RunFacts, sameTile, type Tile, tileName } from './description';
import { checkTraceOptions, filterOf, parseTiles, type TraceOptions } from './options';
import { KEPT_TRACE_NAME, writeProfileFiles, writeRunSummary } from './profile-files';

/** After an abort, the trace's ending and the files made from it get this long. A trace without an ending still opens. */
const ABORT_GRACE_MILLISECONDS = 300;
const LARGE_TRACE_MEGABYTES = 500;
const WATCH_MILLISECONDS = 250;
const LARGE_TRACE = `the trace is over ${LARGE_TRACE_MEGABYTES} MB; limit it with --trace-from, --trace-to, --trace-tiles or --trace-kinds`;

export interface RunEnding {
  status: string;
  message?: string | null;
  cycles?: number | null;
  fifoDepths?: FifoAdvice[];
}

export interface Recording {
  recorder: RecorderOptions;
  /** Tells `onProgress` when the trace has grown large. Gives what ends the watch. */
  watchSize(work: LongWork): () => void;
  /** Call it once the simulation has gone, however it went. Gives warnings for the user. */
  finish(ending: RunEnding, work?: LongWork): Promise<string[]>;
}

export interface RecordingContext {
  /** Where profile files go. */
  outputDir: string;
  /** Files that the run reads, and no trace may replace. */
  inputs?: (string | undefined)[];
}

/** Gives nothing if the options ask for nothing. */
export async function planRecording(options: TraceOptions, context: RecordingContext): Promise<Recording | undefined> {
  checkTraceOptions(options);
  const cores = options.profileCores === undefined ? undefined : parseTiles(options.profileCores, '--profile-cores');
  const profile = options.profile || cores !== undefined;
  const [trace, vcd] = [options.trace, options.vcd].map((path) => path && resolve(path));
  if (!trace && !vcd && !profile) return undefined;
  if (trace && trace === vcd) throw invalidOption(`${options.trace}: --trace and --vcd name the same file`);
  const files = [options.trace, options.vcd].flatMap((path) => path || []);
  await checkOutputs(files, context.inputs ?? []);
  for (const path of files) {
    const found = await stat(path).catch(() => undefined);
    if (found && !found.isFile()) throw invalidOption(`${path}: a trace must go to an ordinary file`);
  }

  const run = runFacts();
  const outputDir = resolve(context.outputDir);
  const scratch = vcd && !trace && !profile ? join(dirname(vcd), `.partial-${run.id}`) : undefined;
  const recorder = { path: trace ?? scratch ?? join(outputDir, KEPT_TRACE_NAME), run, filter: filterOf(options) };
  const isLarge = async (): Promise<boolean> =>
    ((await stat(recorder.path).catch(() => undefined))?.size ?? 0) > LARGE_TRACE_MEGABYTES * 2 ** 20;
  const watchSize = ({ onProgress }: LongWork): (() => void) => {
    const look = async (): Promise<void> => {
      if (!(await isLarge())) return;
      clearInterval(timer);
      onProgress?.({ stage: LARGE_TRACE, done: 0, total: 0 });
    };
    // Thrown from a timer, a fault of the callback would end the caller's process.
    const timer = setInterval(() => look().catch(() => undefined), WATCH_MILLISECONDS);
    return () => clearInterval(timer);
  };
  const finish = async ({ status, message, cycles, fifoDepths }: RunEnding, work: LongWork = {}): Promise<string[]> => {
    const { signal, release } = withGrace(work.signal);
    try {
      const ending = { status, message, cycles: cycles ?? 0, fifoDepths };
      const description = await runNative({ signal }, (native, job) =>
        native.sealTrace(recorder.path, run.id, ending, job),
      );
      if (!description) return ['no trace or profile was written, since the run ended before its graph started'];
      if (profile) {
        await writeProfileFiles(description, outputDir, cores);
        await writeRunSummary(description, outputDir, recorder.path);
      }
      if (vcd) await writeTargets(recorder.path, [{ format: 'vcd', path: vcd }], { ...work, signal });
      return [...unusedTiles(description, cores), ...((await isLarge()) ? [LARGE_TRACE] : [])];
    } finally {
      release();
      if (scratch) await rm(scratch, { force: true });
    }
  };
  return { recorder, watchSize, finish };
}

/** A signal that aborts a little later than `outer`. */
function withGrace(outer: AbortSignal | undefined): { signal: AbortSignal; release(): void } {
  const controller = new AbortController();
  const abortSoon = (): void => void setTimeout(() => controller.abort(), ABORT_GRACE_MILLISECONDS).unref();
  if (outer?.aborted) abortSoon();
  outer?.addEventListener('abort', abortSoon);
  return { signal: controller.signal, release: () => outer?.removeEventListener('abort', abortSoon) };
}

function runFacts(): RunFacts {
  const [, script = 'node', ...args] = process.argv;
  // A service's own arguments may hold secrets, and traces get passed around.
  const words = isOurs(script) ? [commandName(script), ...args] : ['node', basename(script)];
  const quoted = words.map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`));
  return {
    id: randomUUID(),
    command: quoted.join(' '),
    date: new Date().toISOString(),
    espalierVersion: version,
    platform: `${process.platform} ${process.arch}, Node ${process.versions.node}`,
  };
}

function isOurs(script: string): boolean {
  return (require.main?.filename ?? script).startsWith(join(packageRoot, 'dist'));
}

function commandName(script: string): string {
  return basename(dirname(script)) === 'cli' ? 'espalier' : basename(script, '.js');
}

function unusedTiles({ design, filter }: Description, cores: Tile[] = []): string[] {
  const coreTiles = design.actors.filter((actor) => actor.kind === 'core').map((actor) => actor.tile);
  const usedTiles = [...design.actors, ...design.buffers]
    .map(({ tile }) => tile)
    .concat(design.nets.flatMap((net) => net.route));
  const missing = (asked: Tile[], known: Tile[]): string[] =>
    asked.filter((tile) => !known.some((other) => sameTile(tile, other))).map(tileName);
  const hint = `the kernels are on ${coreTiles.slice(0, 16).map(tileName).join('')}${coreTiles.length > 16 ? '...' : ''}`;
  return [
    ...missing(cores, coreTiles).map((tile) => `no profile for ${tile}, which runs no kernel; ${hint}`),
    ...missing(filter.tiles ?? [], usedTiles).map((tile) => `no events for ${tile}, which is unused; ${hint}`),
  ];
}
