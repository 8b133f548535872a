import { anyText, count, list, oneOrMore } from '../../support/kinds';
import { flag, type OptionsOf } from '../../support/options';
import { LONG_WORK } from '../../support/progress';

export const LOAD_OPTIONS = {
  inputShape: flag(
    oneOrMore(anyText),
    '<[name=]shape>',
    'for dimensions that the model leaves free, such as 1x3x224x224',
  ),
};

export const INSPECT_OPTIONS = {
  excludes: flag(
    list(anyText),
    '--exclude <name>',
    'keep all output channels of this node, weight or module; takes * and ?, and may be repeated',
  ),
  only: flag(list(anyText), '<name>', 'let only these layers lose output channels; takes the same names'),
};

/** As the addon takes them. */
export function excludesOf({ excludes = [], only = [] }: InspectOptions): string[] {
  return [...excludes, ...only.map((name) => `!${name}`)];
}

export const MODEL_RUN_OPTIONS = { threads: flag(count, '<n>', 'threads in all', 'every core'), ...LONG_WORK };

export type LoadModelOptions = OptionsOf<typeof LOAD_OPTIONS>;
export type InspectOptions = OptionsOf<typeof INSPECT_OPTIONS>;
export type RunOptions = OptionsOf<typeof MODEL_RUN_OPTIONS>;
