import { type ErrorCode, toEspalierError } from '../../support/errors';
import type { Build } from '../project/build';
import type { RunSettings } from '../project/options';
import { hasFailed, type SimulationResult, type SimulationStatus } from '../project/result';
import { run } from '../project/run';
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

export async function runJob(build: Build, job: NamedJob, settings: RunSettings): Promise<BatchRow> {
  let printed = '';
  const onOutput = (text: string): void => {
    printed = (printed + text).slice(-PRINTED_CHARACTERS);
  };
  const result = await run(build, { ...job, ...settings, onOutput, rejectsOnIoError: true });
  const { status, cycles, message, kernels, ports } = result;
  const rates = ports.flatMap(({ direction, throughputMBps }) =>
    direction === 'out' && throughputMBps ? [throughputMBps] : [],
  );
  const throughputMBps = rates.length > 0 ? rates.reduce((sum, rate) => sum + rate) : undefined;
  return {
    id: job.id,
    status,
    failed: hasFailed(result),
    cycles,
    throughputMBps,
    message,
    kernels,
    ports,
    outputDir: job.outputDir,
    printed,
  };
}
