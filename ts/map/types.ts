import type { Metric } from '../pruner/data/dataset';

export interface MappedOperator {
  name: string;
  op: string;
}

/** One pass of the array over a tensor. It has the name of its first operator. */
export interface MappedLayer extends MappedOperator {
  /** With those that were fused into it. */
  operators: MappedOperator[];
  /** Of its output. */
  shape: [rows: number, columns: number, channels: number];
  tiles: number;
  /** From the end of the layer before to its own end. The layers' cycles add up to the model's. */
  cycles: number;
  macs: number;
  /** Its MACs as a share of what its tiles could do in its cycles. */
  utilization: number;
  /** The busiest part: the cores, one of a lane's three buses, or DDR. `latency` where none is busy for long. */
  bound: 'compute' | 'input' | 'weights' | 'output' | 'ddr' | 'latency';
  /** Where its weights stay between samples, if it has any. */
  weights?: 'core' | 'memoryTile' | 'ddr';
  /** How many cores share each sum along a cascade. */
  cascade: number;
  ddrBytes: number;
}

export interface MapResult {
  device: string;
  clockMhz: number;
  /** One sample's latency, from its input in DDR to its outputs there. */
  cycles: number;
  microseconds: number;
  /** Samples run one after the other. */
  samplesPerSecond: number;
  /** The cores that have work. */
  tiles: number;
  macs: number;
  utilization: number;
  ddrBytes: number;
  layers: MappedLayer[];
  /** What the host computes before the first layer and after the last. It is not in `cycles`. */
  hostOperators: MappedOperator[];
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
