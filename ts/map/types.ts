import type { Metric } from '../pruner/data/dataset';
import type { MapReport } from '../support/border';

export type { MappedLayer, MappedOperator } from '../support/border';

export interface MapResult extends MapReport {
  /** Whether there was data to calibrate on, so that the kernels computed. The cycles are the same either way. */
  quantized: boolean;
  /** Of the int8 model on the array. */
  score?: number;
  floatScore?: number;
  metric?: Metric;
  samples?: number;
  /** False where the score is from the data that also calibrated. */
  heldOut?: boolean;
  /** The samples that were found equal to the reference. */
  verified?: number;
  warnings: string[];
}
