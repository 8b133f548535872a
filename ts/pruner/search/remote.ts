// Tasks on other machines, through the Redis queue: the sender's side, then the worker's.
import { mkdtemp, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import type { FileStore } from '../../queue/file-store';
import { QUEUED_JOBS, Sender } from '../../queue/sender';
import type { Workplace } from '../../queue/worker';
import { withCore } from '../../support/budget';
import { EspalierError } from '../../support/errors';
import type { Measure } from '../data/dataset';
import { filesOf, type Model } from '../model/model';
import type { Executor } from './executor';
import { type Study, type StudySettings, withStudy } from './study';
import { performTask, type Task, userCallsOf } from './tasks';

/** A study stays open for so long after its last task, since more are likely to follow. */
const LINGER_MILLISECONDS = 30_000;

/** These are the sender's own business. Every other plain option travels, so that a new one cannot be forgotten. */
const STAY_HERE: string[] = [
  'threads',
  'workers',
  'redis',
  'vaiDir',
  'output',
  'plot',
  'front',
  'specPath',
  'evalArgs',
  'calibArgs',
];

/** All that decides a study's results. Paths are the sender's. */
interface Origin {
  files: string;
  modelFiles: string;
  model: string;
  options: StudySettings & { data?: string; calib?: string };
  /** Of the model as we hold it, which the worker must arrive at too. */
  digest: string;
}

interface Payload {
  origin: Origin;
  task: Task;
}

function plainOptions(options: StudySettings): Origin['options'] {
  const isPlain = (value: unknown): boolean => [value].flat().every((item) => Object(item) !== item);
  const [data, calib] = [options.data, options.calib].map((source) => {
    if (source === undefined || typeof source === 'string') return source && resolve(source);
    throw new EspalierError('INVALID_ARGUMENT', 'with redis, data must be given as a path');
  });
  const kept = Object.entries(options).filter(([name, value]) => !STAY_HERE.includes(name) && isPlain(value));
  return { ...Object.fromEntries(kept), data, calib };
}

function modulesOf(task: Task): string[] {
  return userCallsOf(task).map(({ target, args }) => {
    if (typeof target === 'function' || !target.url.startsWith('file:')) {
      throw new EspalierError('INVALID_ARGUMENT', 'with redis, your functions must be given as {module}, in a file');
    }
    if (!survivesJson(args))
      throw new EspalierError('INVALID_ARGUMENT', "with redis, your functions' arguments must be plain JSON");
    return fileURLToPath(target.url);
  });
}

function survivesJson(value: unknown): boolean {
  try {
    return isDeepStrictEqual(JSON.parse(JSON.stringify(value)), value);
  } catch {
    return false;
  }
}

/** A model from memory gets the same name each time, so that workers keep its study open between rounds. */
async function sendModel(model: Model, files: FileStore): Promise<Pick<Origin, 'model' | 'modelFiles'>> {
  if (model.path !== undefined)
    return {
      model: resolve(model.path),
      modelFiles: await files.put({ paths: [model.path, ...filesOf(model)].map((path) => resolve(path)) }),
    };
  const folder = await realpath(await mkdtemp(join(tmpdir(), 'espalier-model-')));
  try {
    await model.save(join(folder, 'model.onnx'));
    return { model: 'model.onnx', modelFiles: await files.put({ paths: [folder], base: folder }) };
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

export async function remoteExecutor(study: Study, url: string, example: Task, signal: AbortSignal): Promise<Executor> {
  const [options, modules, digest] = [plainOptions(study.options), modulesOf(example), (await study.digests()).model];
  const sender = await Sender.connect(url, { signal, onProgress: study.options.onProgress });
  const store = async (): Promise<Origin> => {
    const files = await sender.files.put({ paths: [...study.dataFiles, ...modules].map((path) => resolve(path)) });
    return { files, options, digest, ...(await sendModel(study.model, sender.files)) };
  };
  try {
    let stored = { losses: sender.losses, origin: store() };
    await stored.origin;
    const send = async (task: Task): Promise<Measure[]> => {
      if (stored.losses < sender.losses) stored = { losses: sender.losses, origin: store() };
      return sender.run('study', { origin: await stored.origin, task } satisfies Payload, signal);
    };
    return {
      concurrency: QUEUED_JOBS,
      run: (task) => sender.untilAnswered(() => send(task)),
      close: () => sender.close(),
    };
  } catch (error) {
    await sender.close();
    throw error;
  }
}

interface OpenStudy {
  study: Promise<Study>;
  users: number;
  close(): void;
  timer?: NodeJS.Timeout;
}

const openStudies = new WeakMap<Workplace, Map<string, OpenStudy>>();

export async function serve({ origin, task }: Payload, workplace: Workplace, signal: AbortSignal): Promise<Measure[]> {
  const root = await workplace.checkOut(origin.files);
  const model = join(await workplace.checkOut(origin.modelFiles), origin.model);
  for (const { target } of userCallsOf(task)) {
    if (typeof target !== 'function') target.url = pathToFileURL(join(root, fileURLToPath(target.url))).href;
  }
  const studies = openStudies.get(workplace) ?? new Map<string, OpenStudy>();
  openStudies.set(workplace, studies);
  const key = JSON.stringify(origin);
  const open = studies.get(key) ?? hold({ ...origin, model }, root, workplace.signal, () => studies.delete(key));
  studies.set(key, open);
  clearTimeout(open.timer);
  open.users++;
  try {
    const study = await open.study;
    if ((await study.digests()).model !== origin.digest) {
      throw new EspalierError(
        'INVALID_ARGUMENT',
        `${origin.model}: a worker found another model there; has the file changed since it was loaded?`,
      );
    }
    const perform = (): Promise<Measure[]> => performTask({ study: study.native.id, task });
    return await (userCallsOf(task).length > 0
      ? perform()
      : withCore({ signal, among: workplace.among, isPooled: true }, perform));
  } finally {
    if (--open.users === 0) open.timer = setTimeout(open.close, LINGER_MILLISECONDS).unref();
  }
}

function hold({ model, options }: Origin, root: string, signal: AbortSignal, forget: () => void): OpenStudy {
  const here = (path?: string): string | undefined => path && join(root, path);
  let release = (): void => {};
  const study = new Promise<Study>((opened, failed) => {
    const settings = { ...options, data: here(options.data), calib: here(options.calib), signal };
    withStudy(model, settings, (study) => {
      opened(study);
      return new Promise<void>((done) => {
        release = done;
      });
    }).catch(failed);
  });
  const close = (): void => {
    forget();
    release();
  };
  return { study, users: 0, close };
}
