import type { Model, ModelSource } from '../../model/model';
import type { FinetuneResult } from '../../train/results';
import type {
  EvolutionOptions,
  EvolutionResult,
  OfaModelOptions,
  OfaOptions,
  OfaTrainOptions,
  StaticSubnet,
  StaticSubnetOptions,
  SubnetConfig,
  SubnetSetting,
} from './options';

export const DEFAULT_EXPAND_RATIO: readonly number[] = [0.5, 0.75, 1];

/** Once-for-all: trains one supernet, from which subnets of many sizes are cut. `options` apply to all of its calls. */
export class OfaPruner {
  private sampled = 0;

  constructor(
    private readonly model: ModelSource,
    private readonly options: OfaOptions = {},
  ) {}

  /**
   * Makes the supernet: the same function with its channels sorted by importance. Each group may keep any of the
   * shares in `expandRatio`, and square kernels above 3 may shrink to their centre.
   */
  async ofaModel(expandRatio: readonly number[] = DEFAULT_EXPAND_RATIO, options: OfaModelOptions = {}): Promise<Model> {
    return (await import('./supernet.js')).makeSupernet(this.model, expandRatio, { ...this.options, ...options });
  }

  /** A subnet as it is in the supernet, without calibration. Random ones follow from `seed` and the order of the calls. */
  async sampleSubnet(ofaModel: ModelSource, kind: 'max' | 'min' | 'random'): Promise<StaticSubnet> {
    const draw = this.sampled++;
    return (await import('./subnets.js')).sampleSubnet(ofaModel, kind, this.options, draw);
  }

  /** Trains by the sandwich rule, with distillation. The result's `model` is the trained supernet. */
  async train(ofaModel: ModelSource, options: OfaTrainOptions): Promise<FinetuneResult> {
    const { FINETUNE_SHAPE } = await import('../../train/validate.js');
    const shared = Object.entries(this.options).filter(([name]) => name in FINETUNE_SHAPE);
    return (await import('./train.js')).trainSupernet(ofaModel, { ...Object.fromEntries(shared), ...options });
  }

  /** Looks for the best subnet at each cost in a range. Each is calibrated before it is scored. */
  async runEvolutionarySearch(ofaModel: ModelSource, options: EvolutionOptions = {}): Promise<EvolutionResult> {
    return (await import('./evolution.js')).evolve(ofaModel, { ...this.options, ...options });
  }

  /** Cuts a subnet out as plain ONNX, and calibrates it. */
  async getStaticSubnet(
    ofaModel: ModelSource,
    setting: SubnetSetting,
    options: StaticSubnetOptions = {},
  ): Promise<StaticSubnet> {
    return (await import('./subnets.js')).staticSubnet(ofaModel, setting, { ...this.options, ...options });
  }

  async saveSubnetConfig(config: SubnetConfig, path: string): Promise<void> {
    return (await import('./config.js')).saveSubnetConfig(config, path);
  }

  async loadSubnetConfig(path: string): Promise<SubnetConfig> {
    return (await import('./config.js')).loadSubnetConfig(path);
  }
}
