import type { Model } from '../model/model';

export interface FinetuneResult {
  model: Model;
  /** Top-1 where there are labels, and otherwise how closely the model follows its teacher. From 0 to 1. */
  scoreBefore: number;
  scoreAfter: number;
  /** False where the scores are from the training data. */
  heldOut: boolean;
  /** Counted from 1. It is 0 where no epoch scored as well as the model did before. */
  keptEpoch: number;
  /** Each epoch's mean loss, and the score after it. */
  epochs: { loss: number; score: number }[];
  optimizer: 'sgd' | 'adam';
  learningRate: number;
  steps: number;
  /** How many of the steps came from a checkpoint. */
  resumedSteps: number;
  output?: string;
  warnings: string[];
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
