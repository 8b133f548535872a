// Settings for the tests of kills and full disks, which are short unless asked otherwise.
import { mkdtempSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import fc from 'fast-check';

/** For each kind of long work. */
const KILLS = Number(process.env.ESPALIER_KILLS ?? 3);
/** A folder on a file system of a few megabytes, which the tests may fill: `mount -t tmpfs -o size=4m tmpfs FOLDER`. */
const SMALL_DISK = process.env.ESPALIER_SMALL_DISK;
const SIGNALS = ['SIGKILL', 'SIGINT', 'SIGKILL', 'SIGTERM', 'SIGKILL'];

/** Each kill's signal, and two random numbers from 0 to 1 for its moment. */
export function kills(seed) {
  const share = fc.noBias(fc.nat(999)).map((number) => number / 1000);
  const moments = fc.sample(fc.tuple(share, share), { seed, numRuns: KILLS });
  return moments.map((moment, index) => [SIGNALS[index % SIGNALS.length], ...moment]);
}

export const withSmallDisk = SMALL_DISK
  ? test.serial
  : (title) => test.skip(`${title} (needs ESPALIER_SMALL_DISK)`, () => {});

/** A folder on the small disk. `leave` fills the disk but for so many blocks, and `free` undoes that. */
export function smallDisk(t) {
  const home = mkdtempSync(join(SMALL_DISK, 'espalier-'));
  t.teardown(() => rmSync(home, { recursive: true }));
  const free = () => rmSync(join(home, 'ballast'), { force: true });
  const leave = (blocks) => {
    free();
    const { bavail, bsize } = statfsSync(home);
    writeFileSync(join(home, 'ballast'), Buffer.alloc((bavail - blocks) * bsize, 1));
  };
  return { folder: join(home, 'work'), leave, free };
}
