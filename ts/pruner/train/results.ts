import type { Finetuned } from '../../support/border';
import type { Model } from '../model/model';

/** Scores are top-1 where there are labels, and otherwise how closely the model follows its teacher. From 0 to 1. */
export interface FinetuneResult extends Finetuned {
  model: Model;
  /** False where the scores are from the training data. */
  heldOut: boolean;
  output?: string;
}

export interface Round {
  macs: number;
  /** After pruning and recovery, before training. */
  scorePruned: number;
  score: number;
}

export interface RoundsResult {
  /** Slim. */
  model: Model;
  macsBefore: number;
  macsAfter: number;
  /** Whether the last round reached its ratio. */
  targetMet: boolean;
  scoreBefore: number;
  scoreAfter: number;
  rounds: Round[];
  output?: string;
  warnings: string[];
}
