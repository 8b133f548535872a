import { DATA_KINDS, DATA_OPTIONS, RUN_OPTIONS, SAMPLE_OPTIONS } from '../pruner/data/options';
import { EVENT_OPTIONS } from '../simulator/trace/options';
import { text, whole } from '../support/kinds';
import { flag, type OptionsOf } from '../support/options';

export const DEFAULT_DEVICE = 've2802';

/** The array that a model is mapped to. */
export const ARRAY_OPTIONS = {
  device: flag(text, '<name>', 'the array, such as vc1902 or npu1', DEFAULT_DEVICE),
  tiles: flag(whole(1, 1 << 20), '<n>', 'use at most this many of its cores', 16),
};

export const MAP_OPTIONS = {
  ...ARRAY_OPTIONS,
  ...SAMPLE_OPTIONS,
  data: { ...SAMPLE_OPTIONS.data, help: `run every sample of this on the array, and score it: ${DATA_KINDS}` },
  calib: { ...SAMPLE_OPTIONS.calib, help: 'find the int8 ranges on this; with no data at all, only time is simulated' },
  verify: flag(whole(), '<n>', 'fail unless the array equals a plain int8 reference on the first so many samples'),
  ...DATA_OPTIONS,
  ...RUN_OPTIONS,
  ...EVENT_OPTIONS,
};

export type ArrayOptions = OptionsOf<typeof ARRAY_OPTIONS>;
export type MapOptions = OptionsOf<typeof MAP_OPTIONS>;
