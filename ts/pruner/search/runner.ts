import { EspalierError } from '../../support/errors';
import type { Evaluation } from '../data/evaluate';
import type { EvaluateOptions } from '../data/options';
import type { Model, ModelSource } from '../model/model';
import type { RoundsResult } from '../train/results';
import type { AnaOptions, EvalFunction, PruneOptions, PruningMethod, SearchOptions } from './options';
import type { Analysis, PruneResult, SearchResult } from './results';
import type { RoundsOptions } from './rounds';
import type { SlimOptions } from './slim';

// The work is loaded when it is first asked for, which keeps importing the package quick.

/** Scores a model on labelled data, or against a reference model. */
export async function evaluate(model: ModelSource, options: EvaluateOptions): Promise<Evaluation> {
  return (await import('../data/evaluate.js')).evaluate(model, options);
}

/** Does all that the command `prune` does: any analysis that is lacking, the choice of widths, and recovery. */
export async function prune(model: ModelSource, options: PruneOptions): Promise<PruneResult> {
  return (await import('./prune.js')).prune(model, options);
}

/** Drops the channels that a sparse model has zeroed. */
export async function getSlimModel(model: ModelSource, options?: SlimOptions): Promise<Model> {
  return (await import('./slim.js')).getSlimModel(model, options);
}

/** The manuals' runner. `options` apply to all of its calls. */
export function getPruningRunner(
  model: ModelSource,
  method: PruningMethod | 'one_step' = 'iterative',
  options: PruneOptions = {},
): PruningRunner {
  const known = method === 'one_step' ? 'one-step' : method;
  if (!['iterative', 'one-step', 'uniform'].includes(known)) {
    throw new EspalierError(
      'INVALID_ARGUMENT',
      `unknown method "${method}"; there are iterative, one-step and uniform`,
    );
  }
  return new PruningRunner(model, known, options);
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
    const given = typeof first === 'function' || 'module' in first ? { evalArgs: args, ...rest, evalFn: first } : first;
    const analysis = await (await import('./analysis.js')).ana(this.model, this.with(given));
    this.remember(given);
    return analysis;
  }

  /** Scores random subnetworks that meet a ratio. Later calls of this runner use the same data and settings. */
  async search(options: SearchOptions = {}): Promise<SearchResult> {
    const found = await (await import('./analysis.js')).searchSubnets(this.model, this.with(options));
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
    const { ratio, removalRatio, latencyRatio, cycles, threshold, specPath, ...untargeted } = this.options;
    const targets = [
      given.ratio,
      given.removalRatio,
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
  return (await import('./rounds.js')).pruneAndFinetune(model, options);
}
