// Tasks on other machines, through the Redis queue: the sender's side, then the worker's.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { filesOf } from '../model/model';
import { QUEUED_JOBS, Sender } from '../queue/sender';
import type { Workplace } from '../queue/worker';
import { EspalierError } from '../support/errors';
import type { Measure } from './data';
import type { Executor } from './executor';
import { type Study, type StudySettings, withStudy } from './study';
import { performTask, type Task, userCallsOf } from './tasks';

/** A study stays open for so long after its last task, since more are likely to follow. */
const LINGER_MILLISECONDS = 30_000;

/** All that decides a study's results. Paths are the sender's. */
interface Origin {
  files: string;
  model: string;
  options: StudySettings & { data?: string; calib?: string };
}

interface Payload {
  origin: Origin;
  task: Task;
}

export async function remoteExecutor(study: Study, url: string, example: Task, signal: AbortSignal): Promise<Executor> {
  const {
    limit,
    normalize,
    mean,
    std,
    resize,
    fit,
    bgr,
    inputShape,
    calibLimit,
    samples,
    excludes,
    rank,
    seed,
    memory,
  } = study.options;
  const preparation = { limit, normalize, mean, std, resize, fit, bgr, inputShape };
  const [data, calib] = [study.options.data, study.options.calib].map((source) => {
    if (source === undefined || typeof source === 'string') return source && resolve(source);
    throw new EspalierError('INVALID_ARGUMENT', 'with redis, data must be given as a path');
  });
  const modules = userCallsOf(example).map(({ target }) => {
    if (typeof target !== 'function' && target.url.startsWith('file:')) return fileURLToPath(target.url);
    throw new EspalierError('INVALID_ARGUMENT', 'with redis, your functions must be given as {module}, in a file');
  });
  const sender = await Sender.connect(url, study.options.onProgress);
  const folder = await mkdtemp(join(tmpdir(), 'espalier-model-'));
  try {
    const model = resolve(study.model.path ?? join(folder, 'model.onnx'));
    if (study.model.path === undefined) await study.model.save(model);
    const modelFiles = study.model.path === undefined ? [folder] : [model, ...filesOf(study.model)];
    const files = await sender.files.put([...modelFiles, ...study.dataFiles, ...modules]);
    const options = { ...preparation, data, calib, calibLimit, samples, excludes, rank, seed, memory };
    return {
      concurrency: QUEUED_JOBS,
      run: (task) => sender.run('study', { origin: { files, model, options }, task } satisfies Payload, signal),
      close: () => sender.close(),
    };
  } catch (error) {
    await sender.close();
    throw error;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

interface OpenStudy {
  study: Promise<Study>;
  users: number;
  close(): void;
  timer?: NodeJS.Timeout;
}

const openStudies = new WeakMap<Workplace, Map<string, OpenStudy>>();

export async function serve({ origin, task }: Payload, workplace: Workplace): Promise<Measure[]> {
  const root = await workplace.checkOut(origin.files);
  for (const { target } of userCallsOf(task)) {
    if (typeof target !== 'function') target.url = pathToFileURL(join(root, fileURLToPath(target.url))).href;
  }
  const studies = openStudies.get(workplace) ?? new Map<string, OpenStudy>();
  openStudies.set(workplace, studies);
  const key = JSON.stringify(origin);
  const open = studies.get(key) ?? hold(origin, root, workplace.signal, () => studies.delete(key));
  studies.set(key, open);
  clearTimeout(open.timer);
  open.users++;
  try {
    return await performTask({ study: (await open.study).native.id, task });
  } finally {
    if (--open.users === 0) open.timer = setTimeout(open.close, LINGER_MILLISECONDS).unref();
  }
}

function hold({ model, options }: Origin, root: string, signal: AbortSignal, forget: () => void): OpenStudy {
  const here = (path?: string): string | undefined => path && join(root, path);
  let release = (): void => {};
  const study = new Promise<Study>((opened, failed) => {
    const settings = { ...options, data: here(options.data), calib: here(options.calib), signal };
    withStudy(join(root, model), settings, (study) => {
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
