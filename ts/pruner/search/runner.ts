import { read } from '../../support/kinds';
import { declaredIn } from '../../support/options';
import type { Evaluation } from '../data/evaluate';
import { EVALUATE_OPTIONS, type EvaluateOptions } from '../data/options';
import { type Model, type ModelSource, onModel } from '../model/model';
import type { RoundsResult } from '../train/results';
import {
  type AnaOptions,
  type EvalFunction,
  PRUNE_OPTIONS,
  type PruneOptions,
  type PruningMethod,
  ROUNDS_OPTIONS,
  type RoundsOptions,
  type SearchOptions,
  SLIM_OPTIONS,
  type SlimOptions,
} from './options';
import type { Analysis, PruneResult, SearchResult } from './results';

/** Scores a model on labelled data, or against a reference model. */
export async function evaluate(model: ModelSource, options: EvaluateOptions): Promise<Evaluation> {
  return onModel(model, EVALUATE_OPTIONS, options, async () => (await import('../data/evaluate.js')).evaluate);
}

/** Does all that the command `prune` does: any analysis that is lacking, the choice of widths, and recovery. */
export async function prune(model: ModelSource, options: PruneOptions): Promise<PruneResult> {
  return onModel(model, PRUNE_OPTIONS, options, async () => (await import('./prune.js')).prune);
}

/** Drops the channels that a sparse model has zeroed. */
export async function getSlimModel(model: ModelSource, options?: SlimOptions): Promise<Model> {
  const known = declaredIn(SLIM_OPTIONS, options ?? {});
  return onModel(model, SLIM_OPTIONS, known, async () => (await import('./slim.js')).getSlimModel);
}

/** The manuals' runner. `options` apply to all of its calls. */
export function getPruningRunner(
  model: ModelSource,
  method: PruningMethod | 'one_step' = 'iterative',
  options: PruneOptions = {},
): PruningRunner {
  const known = read('method', PRUNE_OPTIONS.method.kind, method === 'one_step' ? 'one-step' : method);
  return new PruningRunner(model, known, { ...options });
}

export class PruningRunner {
  private lastPruned?: PruneResult;

  constructor(
    private readonly model: ModelSource,
    readonly method: PruningMethod,
    private options: PruneOptions,
  ) {}

  /** Scores each group at nine ratios. Later calls of this runner use the same data and settings. */
  ana(options?: AnaOptions): Promise<Analysis>;
  ana(evalFn: EvalFunction, options?: AnaOptions & { args?: readonly unknown[] }): Promise<Analysis>;
  async ana(
    first: AnaOptions | EvalFunction = {},
    second: AnaOptions & { args?: readonly unknown[] } = {},
  ): Promise<Analysis> {
    const { args, ...rest } = second;
    const given =
      typeof first === 'function' || 'module' in first ? { evalArgs: args, ...rest, evalFn: first } : { ...first };
    const analysis = await onModel(
      this.model,
      PRUNE_OPTIONS,
      this.with(given),
      async () => (await import('./analysis.js')).ana,
    );
    this.remember(given);
    return analysis;
  }

  /** Scores random subnetworks that meet a ratio. Later calls of this runner use the same data and settings. */
  async search({ ...options }: SearchOptions = {}): Promise<SearchResult> {
    const found = await onModel(
      this.model,
      PRUNE_OPTIONS,
      this.with(options),
      async () => (await import('./analysis.js')).searchSubnets,
    );
    // The file knows how many there are, and another ratio is another search.
    this.remember({ ...options, numSubnet: this.options.numSubnet });
    return found;
  }

  /** As in the manuals, the iterative method gives a sparse model unless `mode` is `slim`; the others give a slim one. */
  async prune(options: PruneOptions = {}): Promise<PruneResult> {
    const mode = this.method === 'iterative' ? 'sparse' : 'slim';
    this.lastPruned = await prune(this.model, { mode, method: this.method, ...this.with(options) });
    return this.lastPruned;
  }

  /** The slim form of the model that `prune` last gave, or else of this runner's own, sparse, model. */
  getSlimModel(spec?: string): Promise<Model> {
    const { inputShape, signal } = this.options;
    return getSlimModel(this.lastPruned?.model ?? this.model, { spec, inputShape, signal });
  }

  private with(given: PruneOptions): PruneOptions {
    const { ratio, removalRatio, paramsRatio, latencyRatio, cycles, threshold, specPath, ...untargeted } = this.options;
    const targets = [
      given.ratio,
      given.removalRatio,
      given.paramsRatio,
      given.latencyRatio,
      given.cycles,
      given.threshold,
      given.specPath,
    ];
    const hasTarget = targets.some((target) => target !== undefined);
    const earlier = hasTarget ? untargeted : this.options;
    return { ...earlier, ...(given.channelDivisible !== undefined && { divisor: undefined }), ...given };
  }

  /** What belongs to one call alone is not kept. */
  private remember(given: PruneOptions): void {
    const { signal, onProgress, forced } = this.options;
    this.options = { ...this.with(given), signal, onProgress, forced };
  }
}

/** Prunes a little, fine-tunes with the original as the teacher, and repeats until `ratio` of the MACs are gone. */
export async function pruneAndFinetune(model: ModelSource, options: RoundsOptions): Promise<RoundsResult> {
  const given = { ...options, pruning: options?.pruning ?? {} };
  return onModel(model, ROUNDS_OPTIONS, given, async () => (await import('./rounds.js')).pruneAndFinetune);
}
