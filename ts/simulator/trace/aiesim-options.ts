// aiesim_options.txt, which aiesimulator writes beside its outputs and reads back with --options-file.
import { readConfig } from '../../support/config-file';
import { EspalierError } from '../../support/errors';
import { writeAtomically } from '../../support/files';
import type { TraceKind } from './description';
import { parseTiles } from './options';

/** The kinds of event that each `AIE_DUMP_VCD_` key stands for. We have no clock signal to dump. */
const VCD_PARTS = {
  IO: ['transfer', 'data'],
  CORE: ['kernel', 'stall'],
  SHIM: ['transfer'],
  MEM: ['lock', 'dma', 'memory'],
  STREAM_SWITCH: ['hop'],
  CLK: [],
} satisfies Record<string, TraceKind[]>;

type VcdPart = keyof typeof VCD_PARTS;

const DEFAULT_PARTS = { IO: true, CORE: true, SHIM: true, MEM: true, STREAM_SWITCH: false, CLK: false };
const PART_PREFIX = 'AIE_DUMP_VCD_';
const WITHOUT_EFFECT = ['MTMAXTHREADS'];

export interface AiesimOptions {
  pkgDir?: string;
  /** The VCD's name, with or without `.vcd`. */
  dumpVcd?: string;
  /** True for all cores, or a list such as `(24,0)(25,0)`. */
  profile?: boolean | string;
  cycleTimeout?: number;
  vcdParts?: Partial<Record<VcdPart, boolean>>;
}

export function vcdKinds({ vcdParts }: AiesimOptions): TraceKind[] {
  const parts = Object.entries({ ...DEFAULT_PARTS, ...vcdParts }).filter(([, wanted]) => wanted);
  return [...new Set(parts.flatMap(([part]) => VCD_PARTS[part as VcdPart] as TraceKind[]))];
}

/** Gives only the keys that the file sets. `warn` hears of those that mean nothing here. */
export async function readAiesimOptions(path: string, warn: (message: string) => void): Promise<AiesimOptions> {
  const options: AiesimOptions = {};
  for (const { key: written, value, place } of await readConfig(path)) {
    const expected = (what: string): EspalierError => new EspalierError('INVALID_INPUT', `${place}: expected ${what}`);
    const key = written.toUpperCase();
    const part = key.startsWith(PART_PREFIX) ? key.slice(PART_PREFIX.length) : '';
    if (value === '') continue;
    if (key === 'AIE_PKG_DIR') options.pkgDir = value;
    else if (key === 'AIE_DUMP_VCD') options.dumpVcd = value;
    else if (key === 'AIE_PROFILE') options.profile = profileSetting(value, place);
    else if (key === 'AIE_SIM_TIMEOUT') {
      if (!/^\d{1,15}$/.test(value)) throw expected(`a number of cycles for ${key}, not "${value}"`);
      if (Number(value) > 0) options.cycleTimeout = Number(value);
    } else if (Object.hasOwn(VCD_PARTS, part)) {
      if (!/^(true|false)$/i.test(value)) throw expected(`true or false for ${key}, not "${value}"`);
      options.vcdParts = { ...options.vcdParts, [part]: value.toLowerCase() === 'true' };
    } else if (!WITHOUT_EFFECT.includes(key)) warn(`${place}: ${key} is not known, and has no effect`);
  }
  return options;
}

export function profileSetting(value: string, place: string): boolean | string {
  if (/^(all|true)?$/i.test(value)) return true;
  if (/^(none|false)$/i.test(value)) return false;
  parseTiles(value, place);
  return value;
}

export async function writeAiesimOptions(path: string, options: AiesimOptions): Promise<void> {
  const settings = [
    ['AIE_PKG_DIR', options.pkgDir],
    ['AIE_DUMP_VCD', options.dumpVcd?.replace(/\.vcd$/, '')],
    ['AIE_PROFILE', options.profile === true ? 'All' : options.profile || undefined],
    ['AIE_SIM_TIMEOUT', options.cycleTimeout],
    ...Object.entries(options.vcdParts ?? {}).map(([part, wanted]) => [PART_PREFIX + part, wanted]),
  ];
  const lines = settings.filter(([, value]) => value !== undefined).map(([key, value]) => `${key}=${value}\n`);
  await writeAtomically(path, lines.join(''));
}
