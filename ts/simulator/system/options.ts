import { checkType } from '../../support/checks';

/** What surrounds the array. Macros and include folders reach these sources too. */
export interface SystemOptions {
  /** The linker's configuration, whose `nk`, `sc` and clock lines connect PL kernels and generators to the graph. */
  system?: string | string[];
  /** The PL kernels: HLS C++, or Verilog, which needs Verilator. */
  pl?: string | string[];
  /** An XRT host program, which runs in place of the graph's `main`. */
  host?: string | string[];
  hostArgs?: string[];
  /** Where traffic generators find the simulation. Defaults to `XTLM_IPC_SOCK_DIR`. */
  socketDir?: string;
}

const TYPES = { system: 'path', pl: 'path', host: 'path', hostArgs: 'string', socketDir: 'path' } as const;

export const SYSTEM_OPTION_NAMES: string[] = Object.keys(TYPES);

export function checkSystemOptions(options: SystemOptions): void {
  for (const [name, type] of Object.entries(TYPES)) {
    for (const value of [options[name as keyof SystemOptions] ?? []].flat()) checkType(name, value, type);
  }
}
