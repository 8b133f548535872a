// What a sender and a worker put into the queue.
import type { ErrorCode } from '../support/errors';
import { version } from '../support/installation';

/** A worker takes only jobs with its own. The number rises when jobs or files are described in another way. */
export const QUEUE_VERSION = `${version} (queue 2)`;

export type JobKind = 'simulation' | 'study';

export interface Order {
  version: string;
  /** The key of the sender's `Presence`. */
  sender: string;
  payload: unknown;
}

/** An error loses its code in the queue, so it travels as a value. */
export type Reply = { value: unknown } | { code: ErrorCode; message: string } | { isDropped: true } | { isLost: true };
