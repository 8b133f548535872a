import type { Redis } from 'ioredis';
import { EspalierError } from '../support/errors';

export const QUEUE_NAME = 'espalier';

const CONNECT_MILLISECONDS = 5000;
/** Redis may restart; after this many tries it is taken to be gone. */
const RECONNECTS = 300;
const RECONNECT_MILLISECONDS = 200;

/** BullMQ and ioredis are optional peers, so they load only when a queue is used. */
export function peers(): { bullmq: typeof import('bullmq'); ioredis: typeof import('ioredis') } {
  try {
    return { bullmq: require('bullmq'), ioredis: require('ioredis') };
  } catch (cause) {
    throw new EspalierError('MISSING_TOOL', 'a Redis queue needs two more packages: npm install bullmq ioredis', {
      cause,
    });
  }
}

/** The server's address, without its user and password. */
export function addressOf(url: string): string {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed?.host || !['redis:', 'rediss:'].includes(parsed.protocol)) {
    throw new EspalierError(
      'INVALID_ARGUMENT',
      'the Redis URL must look like redis://[:PASSWORD@]HOST:PORT, or rediss:// for TLS',
    );
  }
  return `${parsed.protocol}//${parsed.host}`;
}

/** Fails at once where the server is absent or refuses us, and reconnects after that until `signal` aborts. */
export async function connectRedis(url: string, signal: AbortSignal | undefined): Promise<Redis> {
  const address = addressOf(url);
  let connected = false;
  let reason = 'no answer';
  const redis = new (peers().ioredis.Redis)(url, {
    lazyConnect: true,
    connectTimeout: CONNECT_MILLISECONDS,
    maxRetriesPerRequest: null,
    retryStrategy: (tries) => (connected && !signal?.aborted && tries <= RECONNECTS ? RECONNECT_MILLISECONDS : null),
  }).on('error', (error: NodeJS.ErrnoException) => {
    reason = error.message || error.code || reason;
  });
  const silence = setTimeout(() => redis.disconnect(), CONNECT_MILLISECONDS);
  try {
    await redis.connect();
    await redis.ping();
  } catch {
    redis.disconnect();
    // No cause is attached, since ioredis keeps the password in its errors.
    const hint = reason.includes('ECONNREFUSED') ? '; is redis-server installed and running there?' : '';
    throw new EspalierError('INVALID_ARGUMENT', `${address}: cannot use Redis: ${reason}${hint}`);
  } finally {
    clearTimeout(silence);
  }
  await refuseCluster(redis, address);
  connected = true;
  return redis;
}

/** A proxy may hide that it is a cluster, but not that two keys lie on different nodes. */
async function refuseCluster(redis: Redis, address: string): Promise<void> {
  const answer = await redis.exists('espalier:one', 'espalier:two').catch((error: Error) => error.message);
  if (!/^(CROSSSLOT|MOVED|CLUSTERDOWN)/.test(String(answer))) return;
  redis.disconnect();
  throw new EspalierError('UNSUPPORTED', `${address}: Redis Cluster is not supported; use a single Redis server`);
}

/** BullMQ's `close` never ends if Redis is away, so it is raced with the end of the connection. */
export async function closeRedis(redis: Redis, closing: Promise<unknown>[]): Promise<void> {
  const ended = new Promise((end) => (redis.status === 'end' ? end(undefined) : redis.once('end', end)));
  await Promise.race([Promise.allSettled(closing), ended]);
  redis.disconnect();
}
