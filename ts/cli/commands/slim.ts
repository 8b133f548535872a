import type { Command } from 'commander';
import { dropZeroed, filesOf, withModel } from '../../pruner/model/model';
import { changeText } from '../../pruner/model/text';
import { getSlimModel } from '../../pruner/search';
import { execute } from '../../support/execute';
import { refuseOverwrite } from '../../support/files';
import { repeated } from '../arguments';

interface Flags {
  json?: boolean;
  output: string;
  spec?: string;
  inputShape?: string[];
}

export function register(program: Command): void {
  program
    .command('slim')
    .description("drop a sparse model's zeroed channels, which makes it smaller and faster")
    .argument('<sparse>', 'an ONNX file, as from "prune --sparse"')
    .requiredOption('-o, --output <file>', 'where to write the slim model')
    .option('--spec <file>', 'cut to the widths of this spec, and no further')
    .option('--input-shape <[name=]shape>', 'for dimensions that the model leaves free, such as 1x3x224x224', repeated)
    .action((path: string, { json, output, spec, inputShape }: Flags) =>
      execute({ json }, ({ signal }) =>
        withModel(path, { inputShape }, async (sparse) => {
          await refuseOverwrite(output, [...filesOf(sparse), spec]);
          const slim =
            spec === undefined ? await dropZeroed(sparse, { signal }) : await getSlimModel(sparse, { spec, signal });
          const [before, after] = [await sparse.inspect(), await slim.inspect()];
          if (after.params === before.params) {
            process.stderr.write(`warning: ${path} has no zeroed channels to drop; "prune --sparse" makes some\n`);
          }
          const bytes = await slim.save(output);
          return {
            json: { macs: after.macs, params: after.params, bytes, macsBefore: before.macs, output },
            text: `${changeText(before, { ...after, bytes })}\nwrote the slim model ${output}`,
          };
        }),
      ),
    );
}
