import { addon } from '../../support/native';
import type { Measure } from '../data/dataset';
import { type ModelSource, withModel } from '../model/model';
import type { Recovery } from './options';
import { borrow, type Candidate, StudyHandle } from './study';
import { callUser, type UserCall, userScore } from './user-functions';

/** Scores the model with one group at each of several ratios. */
export interface SweepTask {
  kind: 'sweep';
  group: number;
  ratios: number[];
  divisor: number;
  compensated: boolean;
}

/** Builds one subnetwork, recovers it and scores it. */
export interface CandidateTask {
  kind: 'candidate';
  candidate: Candidate;
  recovery: Recovery | 'local';
  calibrate?: UserCall;
  score?: UserCall;
}

/** Plain data, unless it holds a closure of the user's. Running one twice gives the same measures. */
export type Task = SweepTask | CandidateTask;

export interface Envelope {
  /** The id of an open study in this process. */
  study: number;
  task: Task;
}

export function userCallsOf(task: Task): UserCall[] {
  return task.kind === 'candidate' ? [task.calibrate, task.score].filter((call) => call !== undefined) : [];
}

export async function performTask({ study: id, task }: Envelope): Promise<Measure[]> {
  const study = new StudyHandle(addon().attachStudy(id));
  try {
    if (task.kind === 'candidate') return [await scoreCandidate(study, task)];
    return await study.native.sweep(task.group, task.ratios, task.divisor, task.compensated);
  } finally {
    study.native.release();
  }
}

async function scoreCandidate(
  study: StudyHandle,
  { candidate, recovery, calibrate, score }: CandidateTask,
): Promise<Measure> {
  return borrow(await study.build(candidate, recovery), async (built) => {
    const calibrated = calibrate && ((await callUser(calibrate, built, 'calibration')) as ModelSource | undefined);
    return withModel(calibrated ?? built, {}, async (model) =>
      score ? { score: await userScore(score, model), metric: 'custom' } : study.measure(model, 'candidates'),
    );
  });
}
