// A working directory of one run's own. crates/simulator/runner/src/private_folder.rs makes it, if the code needs it.
import { randomUUID } from 'node:crypto';
import { copyFile, mkdir, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, relative, resolve } from 'node:path';
import { fileError } from '../../support/errors';
import { filesBelow, isWithin } from '../../support/mirror';

/** Where a job's file goes whose own place is taken, or lies above the working directory. */
const ASIDE = 'written-by-main';

export interface FolderPlan {
  /** The real working directory. All paths are absolute. */
  home: string;
  /** `aiesimulator_output` or `x86simulator_output`, which leads to `outputDir`. */
  outputName: string;
  outputDir: string;
  /** Given for a job of a batch: its files lie over those of `home`, and what the code writes goes to `outputDir`. */
  inputDir?: string;
}

/** What the project's own code did with relative paths. */
export interface TouchedFiles {
  /** From the working directory, whether they were there or not. */
  asked: string[];
  /** From the output folder. */
  written: string[];
}

export class PrivateFolder {
  private readonly scratch = resolve(tmpdir(), `espalier-run-${randomUUID()}`);

  constructor(private readonly plan: FolderPlan) {}

  /** In the order of the runner's `Plan`. */
  get fields(): string[] {
    const { outputName, outputDir, inputDir = '' } = this.plan;
    return [this.scratch, outputName, outputDir, inputDir];
  }

  /** Takes out what the code wrote, and removes the folder. `taken` are the run's own files in its output folder. */
  async collect(taken: string[]): Promise<TouchedFiles> {
    const { home, outputDir, inputDir } = this.plan;
    const asked = await readFile(join(this.scratch, 'asked'), 'utf8').catch(() => undefined);
    if (asked === undefined) return { asked: [], written: [] };
    const written: string[] = [];
    try {
      for (const name of await filesBelow(join(this.scratch, 'mirror'))) {
        const meant = `/${name}`;
        const own = relative(home, meant);
        const isFree = isWithin(home, meant) && !taken.includes(join(outputDir, own));
        const kept = isFree ? own : join(ASIDE, own.replace(/(?<=^|\/)\.\.(?=\/)/g, 'parent'));
        const target = inputDir === undefined ? meant : join(outputDir, kept);
        await mkdir(dirname(target), { recursive: true })
          .then(() => copyFile(join(this.scratch, 'mirror', name), target))
          .catch((error) => Promise.reject(fileError(target, error)));
        written.push(kept);
      }
    } finally {
      await rm(this.scratch, { recursive: true, force: true });
    }
    const names = asked.split('\0').filter((path) => path !== '');
    return { asked: [...new Set(names)].map((path) => relative(home, path)), written };
  }
}
