import { withCore } from '../../support/budget';
import { toEspalierError } from '../../support/errors';
import { anything } from '../../support/kinds';
import { option, withOptions } from '../../support/options';
import { checkTraceOptions } from '../trace/options';
import { build } from './build';
import { SIMULATE_OPTIONS, type SimulateOptions } from './options';
import { withOutputFolder } from './output-folder';
import type { SimulationResult } from './result';
import { run, waitsForOthers } from './run';

export type { SimulateOptions, SimulationMode } from './options';
export type { SimulationResult, SimulationStatus } from './result';

const BATCH_LINE = {
  ...SIMULATE_OPTIONS,
  id: option(anything, 'has no effect, so that a line of a batch may be given'),
};

/**
 * Builds an ADF project and runs it in a child process. It resolves whatever the status, and rejects only for bad
 * options, sources or input files, or with `QUEUE_FULL`.
 */
export function simulate(given: SimulateOptions): Promise<SimulationResult> {
  return withOptions(BATCH_LINE, given, async (options) => {
    checkTraceOptions(options);
    const home = process.cwd();
    const settings = { ...options, home, cwd: home };
    return withOutputFolder(settings, (outputDir) =>
      withCore({ signal: options.signal }, async (leave) => {
        const built = await build(settings);
        if (waitsForOthers(settings, built)) leave();
        return run(built, { ...settings, outputDir: await outputDir, isolation: 'outputs' });
      }),
    );
  }).catch((error) => Promise.reject(toEspalierError(error)));
}
