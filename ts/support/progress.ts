import { callback, kind } from './kinds';
import { type OptionsOf, option } from './options';

/** How far the current stage of long work has come. */
export interface Progress {
  stage: string;
  done: number;
  total: number;
}

const signal = kind<AbortSignal>('an AbortSignal', (value) => typeof Object(value).addEventListener === 'function');

export const LONG_WORK = {
  signal: option(signal, 'stops the work, which then rejects with ABORTED'),
  onProgress: option(callback<(progress: Progress) => void>(), 'is told how far the work has come'),
};

/** Accepted by all long work. */
export type LongWork = OptionsOf<typeof LONG_WORK>;
