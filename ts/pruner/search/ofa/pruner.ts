import { anchored, read } from '../../../support/kinds';
import { declaredIn, omit } from '../../../support/options';
import { type Model, type ModelSource, onModel } from '../../model/model';
import { FINETUNE_OPTIONS } from '../../train/options';
import type { FinetuneResult } from '../../train/results';
import {
  EVOLUTION_OPTIONS,
  type EvolutionOptions,
  type EvolutionResult,
  OFA_MODEL_OPTIONS,
  type OfaModelOptions,
  type OfaOptions,
  type OfaTrainOptions,
  STATIC_SUBNET_OPTIONS,
  type StaticSubnet,
  type StaticSubnetOptions,
  type SubnetConfig,
  type SubnetSetting,
  subnetChoice,
} from './options';

/** Once-for-all: trains one supernet, from which subnets of many sizes are cut. `options` apply to all of its calls. */
export class OfaPruner {
  private sampled = 0;
  private readonly options: OfaOptions;

  constructor(
    private readonly model: ModelSource,
    options: OfaOptions = {},
  ) {
    this.options = { ...options };
  }

  /**
   * Makes the supernet: the same function with its channels sorted by importance. Each group may keep any of the
   * shares in `expandRatio`, and square kernels above 3 may shrink to their centre.
   */
  async ofaModel(expandRatio?: readonly number[], options: OfaModelOptions = {}): Promise<Model> {
    const given = { ...this.options, expandRatio, ...options };
    return onModel(this.model, OFA_MODEL_OPTIONS, given, async () => (await import('./supernet.js')).makeSupernet);
  }

  /** A subnet as it is in the supernet, without calibration. Random ones follow from `seed` and the order of the calls. */
  async sampleSubnet(ofaModel: ModelSource, kind: 'max' | 'min' | 'random'): Promise<StaticSubnet> {
    const { inputShape, seed } = this.options;
    return cutSubnet(ofaModel, kind, { inputShape, seed, recover: 'none' }, this.sampled++);
  }

  /** Trains by the sandwich rule, with distillation. The result's `model` is the trained supernet. */
  async train(ofaModel: ModelSource, options: OfaTrainOptions): Promise<FinetuneResult> {
    const declared = omit(FINETUNE_OPTIONS, 'validationSplit');
    const given = { ...declaredIn(declared, this.options), ...options };
    return onModel(ofaModel, declared, given, async () => (await import('./train.js')).trainSupernet);
  }

  /** Looks for the best subnet at each cost in a range. Each is calibrated before it is scored. */
  async runEvolutionarySearch(ofaModel: ModelSource, options: EvolutionOptions = {}): Promise<EvolutionResult> {
    return onModel(
      ofaModel,
      EVOLUTION_OPTIONS,
      { ...this.options, ...options },
      async () => (await import('./evolution.js')).evolve,
    );
  }

  /** Cuts a subnet out as plain ONNX, and calibrates it. */
  async getStaticSubnet(
    ofaModel: ModelSource,
    setting: SubnetSetting,
    options: StaticSubnetOptions = {},
  ): Promise<StaticSubnet> {
    return cutSubnet(ofaModel, setting, { ...this.options, ...options });
  }

  async saveSubnetConfig(config: SubnetConfig, path: string): Promise<void> {
    const file = anchored(path);
    return (await import('./config.js')).saveSubnetConfig(config, file);
  }

  async loadSubnetConfig(path: string): Promise<SubnetConfig> {
    const file = anchored(path);
    return (await import('./config.js')).loadSubnetConfig(file);
  }
}

async function cutSubnet(
  supernet: ModelSource,
  given: unknown,
  options: StaticSubnetOptions,
  draw = 0,
): Promise<StaticSubnet> {
  const subnet = read('the subnet', subnetChoice, given);
  return onModel(supernet, STATIC_SUBNET_OPTIONS, options, async () => {
    const { staticSubnet } = await import('./subnets.js');
    return (model, options) => staticSubnet(model, subnet, options, draw);
  });
}
