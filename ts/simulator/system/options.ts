import { anyText, oneOrMore, path } from '../../support/kinds';
import { flag, type OptionsOf, option } from '../../support/options';

const paths = oneOrMore(path);

/** What surrounds the array. Macros and include folders reach these sources too. */
export const SYSTEM_OPTIONS = {
  system: flag(paths, '<file>', "the linker's system.cfg, which connects PL kernels and traffic generators"),
  pl: flag(paths, '<file>', 'a PL kernel, as HLS C++, or as Verilog, which needs Verilator; may be repeated'),
  host: flag(paths, '<file>', "an XRT host program to run in place of the graph's main"),
  hostArgs: option(oneOrMore(anyText), "the host program's arguments"),
  socketDir: option(path, 'where traffic generators find the simulation', 'XTLM_IPC_SOCK_DIR'),
};

export type SystemOptions = OptionsOf<typeof SYSTEM_OPTIONS>;
