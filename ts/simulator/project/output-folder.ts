// The usual output folder serves one run at a time. A run that overlaps with it gets another.
import { randomUUID } from 'node:crypto';
import { mkdir, open, rmdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { callNative } from '../../support/native';
import type { SimulationMode } from './options';
import type { SimulationResult } from './result';

/** The system's lock alone could go to the later of two calls. */
const claimed = new Set<string>();

export function usualOutputName(mode: SimulationMode = 'timed'): string {
  return mode === 'timed' ? 'aiesimulator_output' : 'x86simulator_output';
}

/** Claims the folder at once. `work` may begin before it is known which folder that is. */
export async function withOutputFolder(
  { outputDir, mode, home = '' }: { outputDir?: string; mode?: SimulationMode; home?: string },
  work: (outputDir: Promise<string>) => Promise<SimulationResult>,
): Promise<SimulationResult> {
  if (outputDir !== undefined) return work(Promise.resolve(outputDir));
  const usual = join(home, usualOutputName(mode));
  const claiming = claim(resolve(usual));
  try {
    const result = await work(claiming.then((release) => (release ? usual : `${usual}-${randomUUID().slice(0, 8)}`)));
    if (await claiming) return result;
    const warning = `another run is using ${usualOutputName(mode)}, so this one wrote to ${result.outputDir}`;
    return { ...result, warnings: [...(result.warnings ?? []), warning] };
  } finally {
    await (await claiming)?.();
  }
}

/** Gives what lets the folder go again, or nothing if another run has it. */
async function claim(folder: string): Promise<(() => Promise<void>) | undefined> {
  if (claimed.size === claimed.add(folder).size) return undefined;
  // Where the folder cannot be made, the run's first output says why.
  const made = await mkdir(folder, { recursive: true }).catch(() => undefined);
  const handle = await open(folder).catch(() => undefined);
  const letGo = async (): Promise<void> => {
    await handle?.close();
    claimed.delete(folder);
  };
  if (handle && !callNative((native) => native.tryLockFile(handle.fd))) return letGo().then(() => undefined);
  return async () => {
    // It goes only if nothing was written.
    if (made) await rmdir(folder).catch(() => undefined);
    await letGo();
  };
}
