import type { Command } from 'commander';
import { mapModel } from '../../map';
import { MAP_OPTIONS } from '../../map/options';
import { mappingText } from '../../map/text';
import { define, printWarnings } from '../command';

export function register(program: Command): void {
  const command = program
    .command('map')
    .description('quantise a model to int8, lower it to an array graph, and simulate its latency')
    .argument('<model>', 'an ONNX file');
  define(command, MAP_OPTIONS, async (options, model: string) => {
    const result = await mapModel(model, options);
    printWarnings(result.warnings);
    return { json: result, text: mappingText(result) };
  });
}
