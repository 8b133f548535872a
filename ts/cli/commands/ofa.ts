import { resolve } from 'node:path';
import type { Command } from 'commander';
import { DATA_OPTIONS, RUN_OPTIONS } from '../../pruner/data/options';
import { withModel } from '../../pruner/model/model';
import {
  CALIBRATION_OPTIONS,
  EVOLUTION_OPTIONS,
  OFA_MODEL_OPTIONS,
  STATIC_SUBNET_OPTIONS,
  type SubnetConfig,
} from '../../pruner/search/ofa/options';
import { OfaPruner } from '../../pruner/search/ofa/pruner';
import { borrow } from '../../pruner/search/study';
import { columns } from '../../pruner/search/summary';
import { FINETUNE_OPTIONS } from '../../pruner/train/options';
import { EspalierError } from '../../support/errors';
import type { Outcome } from '../../support/execute';
import { refuseOverwrite } from '../../support/files';
import { path as pathKind, text } from '../../support/kinds';
import { declaredIn, flag, type OptionsOf, omit, pick, required } from '../../support/options';
import { define, printWarnings } from '../command';

const TRAIN = {
  ...omit(FINETUNE_OPTIONS, 'keep', 'validationSplit'),
  epochs: required(FINETUNE_OPTIONS.epochs),
  output: required({ ...FINETUNE_OPTIONS.output, help: 'the supernet, an ONNX file' }),
  teacher: { ...FINETUNE_OPTIONS.teacher, help: 'the model to imitate', fallback: 'the model as it came' },
  calib: flag(pathKind, '<path>', 'what channels are ranked on', 'the training data'),
  ...pick(OFA_MODEL_OPTIONS, 'calibLimit', 'expandRatio', 'divisor', 'excludes', 'autoAddExcludes'),
};

const SEARCH = {
  ...omit(EVOLUTION_OPTIONS, 'excludes', 'divisor', 'rank'),
  data: required(EVOLUTION_OPTIONS.data),
  output: required(EVOLUTION_OPTIONS.output),
};

const EXTRACT = {
  output: required(STATIC_SUBNET_OPTIONS.output),
  config: flag(pathKind, '<file>', 'from "ofa search"'),
  subnet: flag(text, '<bucket>', 'a bucket of --config, or max or min'),
  ...CALIBRATION_OPTIONS,
  calib: flag(pathKind, '<path>', 'the data to calibrate on', "the search's, or --data"),
  data: flag(pathKind, '<path>', 'score the subnet on this'),
  recover: STATIC_SUBNET_OPTIONS.recover,
  ...RUN_OPTIONS,
};

export function register(program: Command): void {
  const ofa = program
    .command('ofa')
    .description('once-for-all: train one supernet, and cut subnets of many sizes from it');
  const step = (name: string, description: string): Command => ofa.command(name).description(description);
  const training = step(
    'train',
    'make a model a supernet, and train it by the sandwich rule; or train a supernet further',
  );
  define(training.argument('<model>', 'an ONNX file'), TRAIN, train);
  const searching = step('search', 'find the best subnet at each cost, by evolution');
  define(searching.argument('<supernet>', 'from "ofa train"'), SEARCH, search);
  const extracting = step('extract', 'cut one subnet out as plain ONNX, calibrated as it was in the search');
  define(extracting.argument('<supernet>', 'from "ofa train"'), EXTRACT, extract);
}

async function train(flags: OptionsOf<typeof TRAIN>, path: string): Promise<Outcome> {
  const { expandRatio, divisor, excludes, autoAddExcludes, calib, calibLimit, ...options } = flags;
  await refuseOverwrite(options.output, [path, calib]);
  const { isSupernet } = await import('../../pruner/search/ofa/supernet.js');
  const { model: trained, ...report } = await withModel(path, options, async (model) => {
    const shared = declaredIn({ ...omit(DATA_OPTIONS, 'limit'), ...RUN_OPTIONS }, options);
    const pruner = new OfaPruner(model, { ...shared, seed: options.seed });
    const reshaped = [expandRatio, divisor, excludes, autoAddExcludes].some((value) => value !== undefined);
    if (!reshaped && (await isSupernet(model))) return pruner.train(model, options);
    const settings = { divisor, excludes, autoAddExcludes, calib: calib ?? options.train, calibLimit };
    return borrow(await pruner.ofaModel(expandRatio, settings), (supernet) => pruner.train(supernet, options));
  });
  trained.release();
  printWarnings(report.warnings);
  const scores = `The whole model scored ${report.scoreBefore.toFixed(4)} before and ${report.scoreAfter.toFixed(4)} after.`;
  return { json: report, text: `${scores}\nSaved ${options.output}; "espalier ofa search" finds its best subnets.` };
}

async function search(options: OptionsOf<typeof SEARCH>, path: string): Promise<Outcome> {
  const { output } = options;
  const { table, ...found } = await new OfaPruner(path).runEvolutionarySearch(path, options);
  printWarnings(found.warnings);
  const isTimed = Object.values(found.subnets).some(({ cycles }) => cycles !== undefined);
  const rows = Object.entries(found.subnets)
    .sort(([first], [second]) => Number(first) - Number(second))
    .map(([bucket, { cycles, macs, params, score }]) => [
      bucket,
      ...(cycles === undefined ? [] : [cycles.toLocaleString('en-US')]),
      macs.toLocaleString('en-US'),
      params.toLocaleString('en-US'),
      score.toFixed(4),
    ]);
  const text = [
    columns([['subnet', ...(isTimed ? ['cycles'] : []), 'MACs', 'parameters', found.metric], ...rows]),
    '',
    `The best of ${table.numRows} tried; the whole model scores ${found.baseline.toFixed(4)}.`,
    `Saved ${output}; "espalier ofa extract --config ${output} --subnet ${rows.at(found.targetMet ? -1 : 0)?.[0]}" cuts one out.`,
  ];
  return { json: { ...found, tried: table.numRows, output }, text: text.join('\n') };
}

async function extract(flags: OptionsOf<typeof EXTRACT>, path: string): Promise<Outcome> {
  const { config: configPath, subnet, output, ...given } = flags;
  const { staticSubnet } = await import('../../pruner/search/ofa/subnets.js');
  const config = configPath === undefined ? undefined : await new OfaPruner(path).loadSubnetConfig(configPath);
  const options = { ...config?.calibration, ...given, output };
  // What the search scored on calibrates again, whatever the subnet is now scored on.
  const { data, limit } = config?.calibration ?? {};
  const isRescored = data !== undefined && (resolve(options.data ?? data) !== data || options.limit !== limit);
  if (isRescored && given.calib === undefined) {
    if (limit !== undefined) {
      const cause = `${configPath}: its search calibrated on the first ${limit} samples of ${data}`;
      throw new EspalierError('INVALID_ARGUMENT', `${cause}; give --calib, or leave out --data and --limit`);
    }
    options.calib = data;
  }
  await refuseOverwrite(output, [configPath]);
  const { model, ...report } = await staticSubnet(path, chosenSubnet(subnet, config), options);
  model.release();
  const score = report.score === undefined ? '' : `, score ${report.score.toFixed(4)}`;
  const sizes = `${report.macs.toLocaleString('en-US')} MACs, ${report.params.toLocaleString('en-US')} parameters`;
  return { json: { ...report, output }, text: `Saved ${output}: ${sizes}${score}.` };
}

function chosenSubnet(
  name: string | undefined,
  config?: SubnetConfig,
): SubnetConfig['subnets'][string]['subnetSetting'] | 'max' | 'min' {
  if (name === 'max' || name === 'min') return name;
  const buckets = Object.keys(config?.subnets ?? {});
  const bucket = buckets.find((bucket) =>
    name === undefined ? buckets.length === 1 : Number(bucket) === Number(name),
  );
  const found = bucket === undefined ? undefined : config?.subnets[bucket];
  if (found) return found.subnetSetting;
  const choices = config ? `${buckets.join(', ')}, max or min` : 'max, min, or a bucket of --config';
  throw new EspalierError('INVALID_ARGUMENT', `--subnet must be ${choices}`);
}
