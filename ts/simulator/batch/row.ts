import { type ErrorCode, toEspalierError } from '../../support/errors';
import type { RunSettings } from '../project/options';
import type { TouchedFiles } from '../project/private-folder';
import { hasFailed, type SimulationResult, type SimulationStatus } from '../project/result';
import { run } from '../project/run';
import type { JobDesign } from './builds';
import type { NamedJob } from './jobs';

const PRINTED_CHARACTERS = 8192;

/** What became of one job. */
export interface BatchRow extends Partial<Pick<SimulationResult, 'cycles' | 'message' | 'kernels' | 'ports'>> {
  id: string;
  /** `error` where `sim` would exit 2; `code` then tells why. */
  status: SimulationStatus | 'error';
  failed: boolean;
  code?: ErrorCode;
  /** Of all output ports together. */
  throughputMBps?: number;
  outputDir: string;
  /** The end of what the project printed. */
  printed?: string;
}

export interface Outcome extends TouchedFiles {
  row: BatchRow;
}

/** Faults of the machine or the queue stop the batch, so that its next run tries those jobs again. */
export function rowOfFailure({ id, outputDir }: NamedJob, thrown: unknown): BatchRow {
  const error = toEspalierError(thrown);
  if (error.code === 'ABORTED' || error.code === 'IO_ERROR' || error.code === 'MISSING_TOOL') throw error;
  return { id, status: 'error', failed: true, code: error.code, message: error.message, outputDir };
}

/** Whether a signal from outside ended the job, so that a resumed batch should run it again. */
export function wasStopped({ status, message = '' }: BatchRow): boolean {
  return status === 'timeout' && message.startsWith('stopped by a signal');
}

/** `sim` takes any timeout after some output for the end of an endless graph. In a batch only a limit in cycles is. */
function ranOutOfTime({ status, message = '' }: SimulationResult): boolean {
  return status === 'timeout' && /^stopped by (the timeout after \S+ s|a signal)/.test(message);
}

/** The job's paths are absolute, and `home` is the directory that they started from. */
export async function runJob(
  { build, linked }: Pick<JobDesign, 'build' | 'linked'>,
  job: NamedJob,
  { home, signal }: { home: string; signal: AbortSignal },
): Promise<Outcome> {
  let touched: TouchedFiles = { asked: [], written: [] };
  const onFiles = (files: TouchedFiles): void => {
    touched = files;
  };
  let printed = '';
  const onOutput = (text: string): void => {
    printed = (printed + text).slice(-PRINTED_CHARACTERS);
  };
  const settings: RunSettings = {
    home,
    cwd: home,
    signal,
    onOutput,
    onFiles,
    isolation: 'job',
    rejectsOnIoError: true,
  };
  const result = await run(build, { ...job, ...settings, ...(linked && { linked }) });
  const { status, cycles, message, kernels, ports } = result;
  const rates = ports.flatMap(({ direction, throughputMBps }) =>
    direction === 'out' && throughputMBps ? [throughputMBps] : [],
  );
  const throughputMBps = rates.length > 0 ? rates.reduce((sum, rate) => sum + rate) : undefined;
  const row = {
    id: job.id,
    status,
    failed: hasFailed(result) || ranOutOfTime(result),
    cycles,
    throughputMBps,
    message,
    kernels,
    ports,
    outputDir: job.outputDir,
    printed,
  };
  return { row, ...touched };
}
