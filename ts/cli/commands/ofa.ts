import { resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { withModel } from '../../pruner/model/model';
import type {
  EvolutionOptions,
  OfaModelOptions,
  OfaTrainOptions,
  StaticSubnetOptions,
  SubnetConfig,
} from '../../pruner/search/ofa/options';
import { DEFAULT_EXPAND_RATIO, OfaPruner } from '../../pruner/search/ofa/pruner';
import { borrow } from '../../pruner/search/study';
import { columns } from '../../pruner/search/summary';
import { EspalierError } from '../../support/errors';
import { execute, type Outcome } from '../../support/execute';
import { refuseOverwrite } from '../../support/files';
import type { LongWork } from '../../support/progress';
import { fraction, nonNegativeNumber, positiveInteger, positiveNumber, repeated, wholeNumber } from '../arguments';
import { addArrayOptions } from '../array-options';
import { addDataOptions, DATA_KINDS, numberList, printWarnings } from '../data-options';
import { addStudyOptions } from '../study-options';
import { addTrainOptions } from '../train-options';

type Paths = { output: string; data?: string; calib?: string };
type TrainFlags = OfaTrainOptions &
  Paths &
  Pick<OfaModelOptions, 'divisor' | 'calibLimit'> & { widths?: number[]; exclude?: string[]; autoExclude: boolean };
type ExtractFlags = StaticSubnetOptions & Paths & { config?: string; subnet?: string };

export function register(program: Command): void {
  const ofa = program
    .command('ofa')
    .description('once-for-all: train one supernet, and cut subnets of many sizes from it');
  const recover = (): Option =>
    new Option('--recover <kind>', 'how a subnet is calibrated (default: stats)').choices(['none', 'stats', 'refit']);

  const training = ofa
    .command('train')
    .description('make a model a supernet, and train it by the sandwich rule; or train a supernet further')
    .argument('<model>', 'an ONNX file')
    .requiredOption('--train <path>', DATA_KINDS)
    .requiredOption('--epochs <n>', 'passes over --train', positiveInteger)
    .requiredOption('-o, --output <file>', 'the supernet, an ONNX file')
    .option('--data <path>', 'what the whole model is scored on after each epoch')
    .option('--calib <path>', 'what channels are ranked on (default: --train)')
    .option('--teacher <model>', 'the model to imitate (default: the model as it came)')
    .option('--widths <shares>', 'the shares that each group may keep (default: 0.5,0.75,1)', numberList)
    .option('--divisor <n>', 'keep widths a multiple of this (default: 8)', positiveInteger)
    .option('--exclude <name>', "keep this layer's group whole; may be repeated", repeated)
    .option('--no-auto-exclude', 'make the first and the last convolutions elastic too');
  addDataOptions(addTrainOptions(training)).action(action(train));

  const searching = ofa
    .command('search')
    .description('find the best subnet at each cost, by evolution')
    .argument('<supernet>', 'from "ofa train"')
    .requiredOption('--data <path>', DATA_KINDS)
    .requiredOption('-o, --output <file>', 'the subnets found, as JSON')
    .option('--min-macs <millions>', "default: the smallest subnet's", nonNegativeNumber)
    .option('--max-macs <millions>', "default: the whole model's", positiveNumber)
    .option('--macs-step <millions>', 'the width of the buckets (default: about a tenth of the range)', positiveNumber)
    .option('--latency-ratio <share>', 'search only among subnets that save this share of the cycles', fraction)
    .option('--cycles <n>', 'or that take these cycles; --device alone ranges over all cycles', positiveInteger)
    .option('--front <file>', "write each subnet's cost and score as Arrow")
    .option('--plot <file>', 'draw them in this HTML file')
    .option('--parent-popu-size <n>', 'the size of the first generation (default: 16)', positiveInteger)
    .option('--iteration <n>', 'generations (default: 10)', positiveInteger)
    .option('--mutate-size <n>', 'children by mutation in each generation (default: 8)', wholeNumber)
    .option('--mutate-prob <chance>', 'that a mutation changes each width (default: 0.2)', fraction)
    .option('--crossover-size <n>', 'children by crossover in each generation (default: 4)', wholeNumber)
    .addOption(recover());
  addStudyOptions(addArrayOptions(searching)).action(action(search));

  const extracting = ofa
    .command('extract')
    .description('cut one subnet out as plain ONNX, calibrated as it was in the search')
    .argument('<supernet>', 'from "ofa train"')
    .requiredOption('-o, --output <file>', 'the subnet, an ONNX file')
    .option('--config <file>', 'from "ofa search"')
    .option('--subnet <bucket>', 'a bucket of --config, or max or min')
    .option('--calib <path>', "the data to calibrate on (default: the search's, or --data)")
    .option('--data <path>', 'score the subnet on this')
    .addOption(recover());
  addDataOptions(extracting).action(action(extract));
}

function action<Flags>(run: (model: string, flags: Flags & LongWork) => Promise<Outcome>) {
  return (model: string, { json, ...flags }: Flags & { json?: boolean }): Promise<void> =>
    execute({ json }, (context) => run(model, { ...(flags as Flags), ...context }));
}

async function train(path: string, flags: TrainFlags): Promise<Outcome> {
  const { widths, divisor, exclude, autoExclude, calib, calibLimit, ...options } = flags;
  const { normalize, mean, std, resize, fit, bgr, inputShape, threads, seed, signal, onProgress } = options;
  await refuseOverwrite(options.output, [path, calib]);
  const { isSupernet } = await import('../../pruner/search/ofa/supernet.js');
  const { model: trained, ...report } = await withModel(path, { inputShape }, async (model) => {
    const pruner = new OfaPruner(model, { normalize, mean, std, resize, fit, bgr, threads, seed, signal, onProgress });
    const reshaped = widths !== undefined || divisor !== undefined || exclude !== undefined || !autoExclude;
    if (!reshaped && (await isSupernet(model))) return pruner.train(model, options);
    const settings = {
      divisor,
      excludes: exclude,
      autoAddExcludes: autoExclude,
      calib: calib ?? options.train,
      calibLimit,
    };
    return borrow(await pruner.ofaModel(widths ?? DEFAULT_EXPAND_RATIO, settings), (supernet) =>
      pruner.train(supernet, options),
    );
  });
  trained.release();
  printWarnings(report.warnings);
  const scores = `The whole model scored ${report.scoreBefore.toFixed(4)} before and ${report.scoreAfter.toFixed(4)} after.`;
  return { json: report, text: `${scores}\nSaved ${options.output}; "espalier ofa search" finds its best subnets.` };
}

async function search(path: string, options: EvolutionOptions & Paths): Promise<Outcome> {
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

async function extract(path: string, { config: configPath, subnet, output, ...given }: ExtractFlags): Promise<Outcome> {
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
