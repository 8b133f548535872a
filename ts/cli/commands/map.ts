import type { Command } from 'commander';
import { type MapOptions, mapModel } from '../../map';
import { mappingText } from '../../map/text';
import { execute } from '../../support/execute';
import { wholeNumber } from '../arguments';
import { addArrayOptions } from '../array-options';
import { addDataOptions, DATA_KINDS, printWarnings } from '../data-options';
import { addTraceFlags } from '../trace-options';

export function register(program: Command): void {
  const command = program
    .command('map')
    .description('quantise a model to int8, lower it to an array graph, and simulate its latency')
    .argument('<model>', 'an ONNX file');
  addArrayOptions(command)
    .option('--data <path>', `score the int8 model on this: ${DATA_KINDS}`)
    .option(
      '--calib <path>',
      'find the int8 ranges on this (default: --data; with neither, only the time is simulated)',
    )
    .option('--verify <n>', 'compare the array with a plain int8 reference on the first n samples', wholeNumber);
  addTraceFlags(addDataOptions(command), false).action(
    (model: string, { json, ...options }: MapOptions & { json?: boolean }) =>
      execute({ json }, async (context) => {
        const result = await mapModel(model, { ...options, ...context });
        printWarnings(result.warnings);
        return { json: result, text: mappingText(result) };
      }),
  );
}
