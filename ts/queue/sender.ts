import { randomUUID } from 'node:crypto';
import type { Queue, QueueEvents } from 'bullmq';
import type { Redis } from 'ioredis';
import { abortedError, type ErrorCode, EspalierError, throwIfAborted } from '../support/errors';
import { version } from '../support/installation';
import { addressOf, connectRedis, peers, QUEUE_NAME } from './connection';
import { FileStore } from './file-store';

/** Jobs that a sender keeps in the queue, and so the most workers that it can keep busy. */
export const QUEUED_JOBS = 256;

export type JobKind = 'simulation' | 'study';

export interface Order {
  version: string;
  payload: unknown;
}

/** An error loses its code in the queue, so it travels as a value. */
export type Reply = { value: unknown } | { code: ErrorCode; message: string };

/** Sends jobs to `espalier worker` processes. A job may run twice, but it is answered once. */
export class Sender {
  readonly files: FileStore;
  private readonly pending = new Map<string, (reply: Reply) => void>();
  private readonly queue: Queue<Order>;
  private readonly events: QueueEvents;

  static async connect(url: string): Promise<Sender> {
    const redis = await connectRedis(url);
    const [seconds] = await redis.time();
    return new Sender(redis, addressOf(url), `${(Number(seconds) - 1) * 1000}-0`);
  }

  /** Events are read from `lastEventId` on, so that none is missed while their connection opens. */
  private constructor(
    private readonly redis: Redis,
    address: string,
    lastEventId: string,
  ) {
    const { bullmq } = peers();
    this.files = new FileStore(redis);
    this.queue = new bullmq.Queue(QUEUE_NAME, { connection: redis });
    this.queue.on('error', () => {});
    this.events = new bullmq.QueueEvents(QUEUE_NAME, { connection: redis, lastEventId })
      .on('completed', ({ jobId, returnvalue }) => this.pending.get(jobId)?.(returnvalue as unknown as Reply))
      .on('failed', ({ jobId }) =>
        this.pending.get(jobId)?.({ code: 'RUN_FAILED', message: 'every worker that took this job was lost' }),
      )
      .on('error', () => {});
    redis.on('end', () => {
      for (const answer of this.pending.values()) answer({ code: 'IO_ERROR', message: `${address}: Redis is gone` });
    });
  }

  async run<T>(kind: JobKind, payload: unknown, signal?: AbortSignal): Promise<T> {
    throwIfAborted(signal);
    const jobId = randomUUID();
    const answered = new Promise<Reply>((answer) => this.pending.set(jobId, answer));
    const abort = (): void => this.pending.get(jobId)?.(abortedError(signal));
    signal?.addEventListener('abort', abort);
    try {
      await this.queue.add(kind, { version, payload }, { jobId, removeOnComplete: true, removeOnFail: true });
      const reply = await answered;
      if ('value' in reply) return reply.value as T;
      if (signal?.aborted) await this.queue.remove(jobId);
      throw new EspalierError(reply.code, reply.message);
    } finally {
      this.pending.delete(jobId);
      signal?.removeEventListener('abort', abort);
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.events.close(), this.queue.close()]);
    this.redis.disconnect();
  }
}
