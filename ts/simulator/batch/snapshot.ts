// A copy of each source as the batch first met it, so that an edit halfway cannot split the batch.
import { randomUUID } from 'node:crypto';
import { mkdir, readFile, realpath, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { changedSince, hashFile, hashOf } from '../../support/file-hash';
import { below, layOut, layoutOf } from '../../support/mirror';

/** Each new design looks at its own sources and at so many others, where a removed header would show. */
const WATCHED_FILES = 1000;

export class Snapshot {
  private readonly since = Date.now();
  private readonly hashes = new Map<string, string>();
  private keeping: Promise<unknown> = Promise.resolve();

  /** Each file lies below `root` at its absolute path. */
  private constructor(readonly root: string) {}

  static async begin(): Promise<Snapshot> {
    return new Snapshot(join(await realpath(tmpdir()), `espalier-sources-${randomUUID()}`));
  }

  /** Copies the files that it lacks. Those that were saved since the batch began are left out, unless `evenNewer`. */
  keep(paths: string[], { evenNewer = false } = {}): Promise<void> {
    const kept = this.keeping.then(async () => {
      for (const path of paths.filter((one) => !this.hashes.has(one))) await this.copy(path, evenNewer);
    });
    this.keeping = kept.catch(() => undefined);
    return kept;
  }

  /** Whether the real files are still those of the copy. */
  async isCurrent(paths: string[]): Promise<boolean> {
    const watched = new Set(paths);
    for (const path of this.hashes.keys()) if (watched.add(path).size >= paths.length + WATCHED_FILES) break;
    return this.holds([...watched]);
  }

  async holds(paths: string[]): Promise<boolean> {
    const hashes = await Promise.all(paths.map((path) => hashFile(path).catch(() => null)));
    // An edit that was taken back may have reached the compiler.
    return paths.every((path, at) => hashes[at] === this.hashes.get(path)) && !(await changedSince(this.since, paths));
  }

  async remove(): Promise<void> {
    await this.keeping;
    await rm(this.root, { recursive: true, force: true });
  }

  private async copy(path: string, evenNewer: boolean): Promise<void> {
    const [bytes, layout] = await Promise.all([readFile(path), layoutOf({ paths: [path] })]).catch(() => []);
    if (!bytes || !layout || (!evenNewer && (await changedSince(this.since, [path])))) return;
    await mkdir(this.root, { recursive: true, mode: 0o700 });
    await layOut(this.root, layout);
    for (const copy of layout.files.map((file) => below(this.root, file))) {
      await mkdir(dirname(copy), { recursive: true });
      // Another path may have led to the same file earlier.
      await writeFile(copy, bytes, { flag: 'wx' }).catch((error) => error.code === 'EEXIST' || Promise.reject(error));
    }
    this.hashes.set(path, hashOf(bytes));
  }
}
