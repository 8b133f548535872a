import type { Command } from 'commander';
import { inspectModel } from '../../pruner/model/model';
import { inspectionText } from '../../pruner/model/text';
import { execute } from '../../support/execute';
import { repeated } from '../arguments';

interface Flags {
  json?: boolean;
  inputShape?: string[];
  exclude?: string[];
}

export function register(program: Command): void {
  program
    .command('inspect')
    .description("show a model's layers, its channel groups, and what is frozen and why")
    .argument('<model>', 'an ONNX file')
    .option('--input-shape <[name=]shape>', 'for dimensions that the model leaves free, such as 1x3x224x224', repeated)
    .option('--exclude <name>', 'keep all output channels of this node or module', repeated)
    .action((path: string, { json, inputShape, exclude }: Flags) =>
      execute({ json }, async () => {
        const inspection = await inspectModel(path, { inputShape, excludes: exclude });
        return { json: inspection, text: inspectionText(path, inspection) };
      }),
    );
}
