import { randomUUID } from 'node:crypto';
import type { Queue, QueueEvents } from 'bullmq';
import type { Redis } from 'ioredis';
import { abortedError, EspalierError, throwIfAborted } from '../support/errors';
import type { LongWork } from '../support/progress';
import { addressOf, closeRedis, connectRedis, peers, QUEUE_NAME } from './connection';
import { LostError, redisFault } from './faults';
import { FileStore } from './file-store';
import { Presence } from './presence';
import { type JobKind, type Order, QUEUE_VERSION, type Reply } from './protocol';

/** Jobs that a sender keeps in the queue, and so the most workers that it can keep busy. */
export const QUEUED_JOBS = 256;

/** Events can be missed, so the state of each job that has waited this long is looked up. */
const CHECK_MILLISECONDS = 2000;
/** An answer stays until it is fetched, or for this long. */
const KEPT_ANSWER = { age: 3600 };
/** A Redis that loses one job this often is evicting it. */
const MOST_TRIES = 6;
const ALL_WORKERS_LOST: Reply = { code: 'RUN_FAILED', message: 'every worker that took this job was lost' };

/** Sends jobs to `espalier worker` processes. A job may run twice, but it is answered once. */
export class Sender {
  readonly files: FileStore;
  private readonly pending = new Map<string, (reply: Reply) => void>();
  /** The pending jobs that Redis has taken, each with whether a check has passed it by since. */
  private readonly queued = new Map<string, boolean>();
  private readonly timer = setInterval(() => this.check().catch(() => undefined), CHECK_MILLISECONDS).unref();
  /** Counts the times that Redis has lost something. What was stored before such a time must be stored again. */
  losses = 0;
  private isChecking = false;
  private readonly presence: Presence;
  private readonly queue: Queue<Order>;
  private readonly events: QueueEvents;

  static async connect(url: string, { signal, onProgress }: LongWork): Promise<Sender> {
    const redis = await connectRedis(url, signal);
    const [seconds] = await redis.time();
    const sender = new Sender(redis, addressOf(url), `${(Number(seconds) - 1) * 1000}-0`, onProgress);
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
    private readonly address: string,
    lastEventId: string,
    private readonly onProgress: LongWork['onProgress'],
  ) {
    const { bullmq } = peers();
    this.files = new FileStore(redis);
    this.presence = new Presence(redis);
    this.queue = new bullmq.Queue(QUEUE_NAME, { connection: redis });
    this.queue.on('error', () => {});
    this.events = new bullmq.QueueEvents(QUEUE_NAME, { connection: redis, lastEventId })
      .on('completed', ({ jobId, returnvalue }) => this.pending.get(jobId)?.(returnvalue as unknown as Reply))
      .on('failed', ({ jobId }) => this.pending.get(jobId)?.(ALL_WORKERS_LOST))
      .on('error', () => {});
    let isAway = false;
    redis.on('reconnecting', () => {
      if (!isAway) this.say(`waiting for ${address} to come back`);
      isAway = true;
    });
    redis.on('ready', () => {
      isAway = false;
      this.presence.renew();
    });
    redis.on('end', () => {
      for (const answer of this.pending.values()) answer({ code: 'IO_ERROR', message: `${address}: Redis is gone` });
    });
  }

  /** Runs `work`, which stores files, calls `run` and fetches files, and does so again if Redis loses any of that. */
  async untilAnswered<T>(work: () => Promise<T>): Promise<T> {
    for (let tries = 1; ; tries++) {
      const { losses } = this;
      try {
        return await work();
      } catch (error) {
        if (!(error instanceof LostError) || tries === MOST_TRIES) throw error;
        // One loss takes many jobs with it.
        if (this.losses > losses) continue;
        this.losses++;
        this.files.forgetUploads();
        this.say(`${this.address} has lost jobs or their files; sending them again`);
      }
    }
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
          { version: QUEUE_VERSION, sender: this.presence.key, payload },
          { jobId, removeOnComplete: KEPT_ANSWER, removeOnFail: KEPT_ANSWER },
        )
        .then(() => this.pending.has(jobId) && this.queued.set(jobId, false))
        .catch((error) => this.pending.get(jobId)?.(redisFault(error)));
      const reply = await answered;
      // Not awaited either. `close` comes after it on the same connection.
      if (this.redis.status === 'ready') this.queue.remove(jobId).catch(() => undefined);
      if ('value' in reply) return reply.value as T;
      if ('isLost' in reply) throw new LostError();
      if ('isDropped' in reply) {
        // This process was suspended or cut off for a while, and was taken for gone.
        this.presence.renew();
        return await this.run(kind, payload, signal);
      }
      throw new EspalierError(reply.code, reply.message);
    } finally {
      this.pending.delete(jobId);
      this.queued.delete(jobId);
      signal?.removeEventListener('abort', abort);
    }
  }

  private async check(): Promise<void> {
    if (this.isChecking) return;
    this.isChecking = true;
    const due = [...this.queued].flatMap(([jobId, hasWaited]) => (hasWaited ? [jobId] : []));
    for (const jobId of this.queued.keys()) this.queued.set(jobId, true);
    const look = async (jobId: string): Promise<void> => {
      const job = await this.queue.getJob(jobId);
      if (!job) this.pending.get(jobId)?.({ isLost: true });
      else if (job.finishedOn) this.pending.get(jobId)?.(job.returnvalue ?? ALL_WORKERS_LOST);
    };
    await Promise.allSettled(due.map(look));
    this.isChecking = false;
  }

  private say(stage: string): void {
    try {
      this.onProgress?.({ stage, done: 0, total: 0 });
    } catch {
      // Thrown from an event, it would end the caller's process. The callback's next call fails the work.
    }
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    await closeRedis(this.redis, [this.presence.end(), this.events.close(), this.queue.close()]);
  }
}
