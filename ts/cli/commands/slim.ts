import type { Command } from 'commander';
import { dropZeroed, filesOf, withModel } from '../../pruner/model/model';
import { changeText } from '../../pruner/model/text';
import { getSlimModel } from '../../pruner/search';
import { SLIM_OPTIONS } from '../../pruner/search/options';
import { refuseOverwrite } from '../../support/files';
import { path as pathKind } from '../../support/kinds';
import { flag, required } from '../../support/options';
import { define } from '../command';

const OPTIONS = { output: required(flag(pathKind, '-o <file>', 'where to write the slim model')), ...SLIM_OPTIONS };

export function register(program: Command): void {
  const command = program
    .command('slim')
    .description("drop a sparse model's zeroed channels, which makes it smaller and faster")
    .argument('<sparse>', 'an ONNX file, as from "prune --sparse"');
  define(command, OPTIONS, ({ output, spec, inputShape, signal }, path: string) =>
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
  );
}
