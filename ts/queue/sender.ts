import { randomUUID } from 'node:crypto';
import type { Queue, QueueEvents } from 'bullmq';
import type { Redis } from 'ioredis';
import { abortedError, type ErrorCode, EspalierError, throwIfAborted } from '../support/errors';
import { version } from '../support/installation';
import type { LongWork } from '../support/progress';
import { addressOf, closeRedis, connectRedis, peers, QUEUE_NAME, redisFault } from './connection';
import { FileStore } from './file-store';
import { Presence } from './presence';

/** Jobs that a sender keeps in the queue, and so the most workers that it can keep busy. */
export const QUEUED_JOBS = 256;

export type JobKind = 'simulation' | 'study';

export interface Order {
  version: string;
  /** The key of the sender's `Presence`. */
  sender: string;
  payload: unknown;
}

/** An error loses its code in the queue, so it travels as a value. */
export type Reply = { value: unknown } | { code: ErrorCode; message: string } | { isDropped: true };

/** Sends jobs to `espalier worker` processes. A job may run twice, but it is answered once. */
export class Sender {
  readonly files: FileStore;
  private readonly pending = new Map<string, (reply: Reply) => void>();
  private readonly presence: Presence;
  private readonly queue: Queue<Order>;
  private readonly events: QueueEvents;

  static async connect(url: string, { signal, onProgress }: LongWork): Promise<Sender> {
    const redis = await connectRedis(url, signal);
    const [seconds] = await redis.time();
    const sender = new Sender(redis, addressOf(url), `${(Number(seconds) - 1) * 1000}-0`);
    try {
      // A hosted Redis may refuse to list its clients.
      if ((await sender.queue.getWorkersCount().catch(() => 1)) === 0) {
        onProgress?.({ stage: `waiting for an "espalier worker" on ${addressOf(url)}`, done: 0, total: 0 });
      }
    } catch (error) {
      await sender.close();
      throw error;
    }
    return sender;
  }

  /** Events are read from `lastEventId` on, so that none is missed while their connection opens. */
  private constructor(
    private readonly redis: Redis,
    address: string,
    lastEventId: string,
  ) {
    const { bullmq } = peers();
    this.files = new FileStore(redis);
    this.presence = new Presence(redis);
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
      // Not awaited, so that an abort is heard while Redis is away.
      this.queue
        .add(
          kind,
          { version, sender: this.presence.key, payload },
          { jobId, removeOnComplete: true, removeOnFail: true },
        )
        .catch((error) => this.pending.get(jobId)?.(redisFault(error)));
      const reply = await answered;
      if ('value' in reply) return reply.value as T;
      if ('isDropped' in reply) {
        // This process was suspended or cut off for a while, and was taken for gone.
        this.presence.renew();
        return await this.run(kind, payload, signal);
      }
      if (signal?.aborted && this.redis.status === 'ready') await this.queue.remove(jobId).catch(() => undefined);
      throw new EspalierError(reply.code, reply.message);
    } finally {
      this.pending.delete(jobId);
      signal?.removeEventListener('abort', abort);
    }
  }

  async close(): Promise<void> {
    await closeRedis(this.redis, [this.presence.end(), this.events.close(), this.queue.close()]);
  }
}
