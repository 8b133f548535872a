import { createHash } from 'node:crypto';
import { EspalierError } from '../../support/errors';
import type { Measure } from '../data/dataset';
import type { Model } from '../model/model';
import { borrow, type Study } from './study';
import { digestOfCall, type UserCall, userCall, userScore } from './user-functions';

/** The original's score, and how to compare others with it. */
export interface Baseline {
  measure: Measure;
  /** 1 where higher scores are better, -1 where lower ones are. */
  sign: 1 | -1;
  /** The user's function, if it does the scoring. */
  call?: UserCall;
}

const HARSH_RATIO = 0.9;

/** Also does the work that all candidates share, so that it shows as progress of its own. */
export async function prepareScoring(study: Study): Promise<Baseline> {
  const { evalFn, evalArgs, best } = study.options;
  if (!study.canScore) {
    throw new EspalierError('INVALID_ARGUMENT', 'candidates need scoring: give --data, or use --method uniform');
  }
  const call = userCall(evalFn, evalArgs);
  const measure = await measureModel(study, undefined, 'candidates');
  study.warnOfChance(measure);
  await study.rankings();
  if (!call || best) return { measure, sign: call && best === 'min' ? -1 : 1, call };
  // A model that has lost nearly everything shows which way is down.
  const ruin = { ratios: study.groups.map(() => HARSH_RATIO), divisor: 1 };
  const ruined = await borrow(await study.build(ruin, 'none'), (model) => userScore(call, model));
  return { measure, sign: ruined > measure.score ? -1 : 1, call };
}

/** Without a model, the original's measure. */
export async function measureModel(
  study: Study,
  model: Model | undefined,
  scope: 'candidates' | 'all',
): Promise<Measure> {
  const call = userCall(study.options.evalFn, study.options.evalArgs);
  return call ? { score: await userScore(call, model ?? study.model), metric: 'custom' } : study.measure(model, scope);
}

/** Stored scores are reused only where this is the same. */
export async function settingsDigest(study: Study, { measure, call }: Baseline, more: object): Promise<string> {
  const { rank, inputShape, seed = 0 } = study.options;
  const settings = {
    ...(await study.digests()),
    ...more,
    rank,
    inputShape: [inputShape ?? []].flat(),
    seed,
    samples: measure.samples,
    evaluation: await digestOfCall(call),
    baseline: call && measure.score,
    readings:
      measure.isPlain === false ? measure.scores?.map(({ reading, channels }) => [reading, channels]) : undefined,
  };
  return createHash('sha256').update(JSON.stringify(settings)).digest('hex').slice(0, 32);
}
