import { type ErrorCode, toEspalierError } from '../../support/errors';
import type { Measure } from '../data/dataset';
import { type Envelope, performTask } from './tasks';

/** An error loses its code on the way between threads, so it travels as a value. */
export type Reply = { measures: Measure[] } | { code: ErrorCode; message: string };

export async function work(envelope: Envelope): Promise<Reply> {
  try {
    return { measures: await performTask(envelope) };
  } catch (thrown) {
    const { code, message } = toEspalierError(thrown);
    return { code, message };
  }
}
