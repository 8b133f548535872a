import type { Command } from 'commander';
import { inspectModel } from '../../pruner/model/model';
import { INSPECT_OPTIONS, LOAD_OPTIONS } from '../../pruner/model/options';
import { inspectionText } from '../../pruner/model/text';
import { define } from '../command';

export function register(program: Command): void {
  const command = program
    .command('inspect')
    .description("show a model's layers, its channel groups, and what is frozen and why")
    .argument('<model>', 'an ONNX file');
  define(command, { ...LOAD_OPTIONS, ...INSPECT_OPTIONS }, async (options, path: string) => {
    const inspection = await inspectModel(path, options);
    return { json: inspection, text: inspectionText(path, inspection) };
  });
}
