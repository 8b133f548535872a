// A sender keeps a key alive in Redis. Workers drop the jobs of one whose key has gone.
import { randomUUID } from 'node:crypto';
import type { Redis } from 'ioredis';

/** A sender that was killed is taken for gone after this long. */
const LIFE_SECONDS = 15;
const RENEW_MILLISECONDS = 3000;
const LOOK_MILLISECONDS = 500;

export class Presence {
  readonly key = `espalier:sender:${randomUUID()}`;
  private readonly timer = setInterval(() => this.renew(), RENEW_MILLISECONDS).unref();

  constructor(private readonly redis: Redis) {
    this.renew();
  }

  /** Not awaited: commands on one connection keep their order, and a Redis that fails here fails the jobs too. */
  renew(): void {
    this.redis.set(this.key, '', 'EX', LIFE_SECONDS).catch(() => undefined);
  }

  async end(): Promise<void> {
    clearInterval(this.timer);
    await this.redis.del(this.key);
  }
}

/** Gives `work` a signal that aborts with `stop`, or once the sender has gone. Gives nothing after such an abort. */
export async function whileWanted<T>(
  redis: Redis,
  key: string,
  stop: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T | undefined> {
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  const look = async (): Promise<void> => {
    if ((await redis.exists(key).catch(() => 1)) === 0 || stop.aborted) abort();
  };
  const timer = setInterval(look, LOOK_MILLISECONDS);
  stop.addEventListener('abort', abort);
  try {
    await look();
    const result = controller.signal.aborted ? undefined : await work(controller.signal);
    return controller.signal.aborted ? undefined : result;
  } finally {
    clearInterval(timer);
    stop.removeEventListener('abort', abort);
  }
}
