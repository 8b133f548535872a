import { EspalierError } from '../../../support/errors';
import { type Model, type ModelSource, withModel } from '../../model/model';
import { saveOrRelease } from '../../model/save';
import type { Recovery } from '../options';
import { Random } from '../random';
import { measureModel } from '../scoring';
import { borrow, type Study, sizesOf } from '../study';
import { callUser, userCall } from '../user-functions';
import type { StaticSubnet, StaticSubnetOptions, SubnetSetting } from './options';
import {
  candidateOfGenes,
  type Genes,
  genesOf,
  type SearchSpace,
  sampleGenes,
  settingOf,
  withSpace,
  withSupernet,
} from './supernet';

export type SubnetKind = 'max' | 'min' | 'random';

/** `draw` tells the random subnets of one seed apart. */
export async function staticSubnet(
  supernet: ModelSource,
  subnet: SubnetSetting | SubnetKind,
  options: StaticSubnetOptions,
  draw = 0,
): Promise<StaticSubnet> {
  return withSupernet(supernet, { ...options, recover: recoveryOf(options) }, async (study, space) => {
    const random = new Random('subnet', options.seed ?? 0, draw);
    const genes = typeof subnet === 'string' ? sampleGenes(space, subnet, random) : genesOf(space, subnet);
    const extracted = await extract(study, space, genes, options);
    await saveOrRelease(extracted.model, options.output);
    return extracted;
  });
}

export function recoveryOf({ recover, calibrationFn, data, calib }: StaticSubnetOptions): Recovery {
  if (calibrationFn) return 'none';
  if (recover === undefined && data === undefined && calib === undefined) {
    throw new EspalierError(
      'INVALID_ARGUMENT',
      'a subnet needs calibrating: give --calib or --data, or --recover none',
    );
  }
  return recover ?? 'stats';
}

export async function extract(
  study: Study,
  space: SearchSpace,
  genes: Genes,
  options: StaticSubnetOptions,
): Promise<StaticSubnet> {
  const calibrate = userCall(options.calibrationFn, options.calibArgs);
  const finish = async (calibrated: Model): Promise<StaticSubnet> => {
    const { macs, params } = await sizesOf(calibrated);
    const score = study.canScore ? (await measureModel(study, calibrated, 'all')).score : undefined;
    return { model: await withSpace(calibrated), setting: settingOf(space, genes), macs, params, score };
  };
  return borrow(await study.build(candidateOfGenes(space, genes), study.options.recover), async (built) => {
    const calibrated = calibrate && ((await callUser(calibrate, built, 'calibration')) as ModelSource | undefined);
    return withModel(calibrated ?? built, options, finish);
  });
}
