import { toEspalierError } from '../../support/errors';
import { withOptions } from '../../support/options';
import { CALIBRATE_OPTIONS, type CalibrateOptions, type Calibration, runCalibration } from './calibrate';

export type { CalibrateOptions, Calibration, ErrorSummary, MeasuredJob } from './calibrate';
export type { Comparison, Measured } from './measured';

/** Compares runs with their measured figures. With `output`, it also fits a device file to them. */
export function calibrate(options: CalibrateOptions): Promise<Calibration> {
  return withOptions(CALIBRATE_OPTIONS, options, (read) => runCalibration(read as CalibrateOptions)).catch((error) =>
    Promise.reject(toEspalierError(error)),
  );
}
