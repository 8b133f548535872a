import type * as Addon from '../../native/index';
import { abortedError, throwIfAborted, toEspalierError } from './errors';
import { addonFileName, nativeFile } from './installation';
import type { LongWork } from './progress';

export type { Addon };

const POLL_MILLISECONDS = 100;

let loaded: typeof Addon | undefined;

/** The only way to the addon. It loads on first use, so importing the package starts nothing. */
export function addon(): typeof Addon {
  loaded ??= require(nativeFile(addonFileName)) as typeof Addon;
  return loaded;
}

/** Makes a quick call into the addon. */
export function callNative<T>(call: (native: typeof Addon) => T): T {
  try {
    return call(addon());
  } catch (error) {
    throw toEspalierError(error);
  }
}

/** Starts long work in the addon, and links it to the caller's `signal` and `onProgress`. */
export async function runNative<T>(
  { signal, onProgress }: LongWork,
  start: (native: typeof Addon, job: Addon.NativeJob) => Promise<T>,
): Promise<T> {
  throwIfAborted(signal);
  const job = new (addon().NativeJob)();
  const cancel = (): void => job.cancel();
  let callbackFailure: { thrown: unknown } | undefined;
  let reported = '';
  const report = (): void => {
    const progress = job.progress();
    const key = `${progress.stage} ${progress.done}`;
    if (progress.stage === '' || key === reported || callbackFailure) return;
    reported = key;
    try {
      onProgress?.(progress);
    } catch (thrown) {
      // Thrown from a timer, it would end the caller's process.
      callbackFailure = { thrown };
      cancel();
    }
  };
  const timer = onProgress && setInterval(report, POLL_MILLISECONDS);
  signal?.addEventListener('abort', cancel);
  try {
    const result = await start(addon(), job);
    report();
    if (callbackFailure) throw callbackFailure.thrown;
    return result;
  } catch (error) {
    if (callbackFailure) throw callbackFailure.thrown;
    throw signal?.aborted ? abortedError(signal) : toEspalierError(error);
  } finally {
    job.settle();
    clearInterval(timer);
    signal?.removeEventListener('abort', cancel);
  }
}
