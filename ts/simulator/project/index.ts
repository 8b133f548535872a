import { withCore } from '../../support/budget';
import { toEspalierError } from '../../support/errors';
import { checkTraceOptions } from '../trace/options';
import { build } from './build';
import { checkOptions, type SimulateOptions } from './options';
import type { SimulationResult } from './result';
import { run, waitsForOthers } from './run';

export type { SimulateOptions, SimulationMode } from './options';
export type { SimulationResult, SimulationStatus } from './result';

/**
 * Builds an ADF project and runs it in a child process. It resolves whatever the status, and rejects only for bad
 * options, sources or input files, or with `QUEUE_FULL`.
 */
export async function simulate(options: SimulateOptions): Promise<SimulationResult> {
  try {
    checkOptions(options);
    checkTraceOptions(options);
    return await withCore({ signal: options.signal }, async (leave) => {
      const built = await build(options);
      if (waitsForOthers(options, built)) leave();
      return run(built, options);
    });
  } catch (error) {
    throw toEspalierError(error);
  }
}
