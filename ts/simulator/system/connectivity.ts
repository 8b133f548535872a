// What system.cfg says about kernels, streams and clocks. Placement keys and other sections change nothing here.
import type * as Border from '../../support/border';
import type { Setting } from '../../support/config-file';
import { EspalierError } from '../../support/errors';

const MOST_INSTANCES = 1024;
const DEEPEST_FIFO = 1 << 24;
const PLACEMENT_KEYS = ['sp', 'slr', 'region', 'noc.connect', 'noc.read_bw', 'noc.write_bw'];

export type Instance = Omit<Border.Instance, 'body'>;

export interface Connectivity {
  instances: Instance[];
  connections: Border.Connection[];
}

export const GENERATOR_KERNELS: string[] = ['master', 'slave'].flatMap((role) =>
  [8, 16, 32, 64, 128, 256, 512].map((bits) => `sim_ipc_axis_${role}_${bits}`),
);

/** Undefined unless the kernel is a traffic generator's hook. */
export function generatorOf(kernel: string): { inbound: boolean; widthBits: number } | undefined {
  if (!GENERATOR_KERNELS.includes(kernel)) return undefined;
  return { inbound: kernel.includes('master'), widthBits: Number(kernel.split('_').at(-1)) };
}

function fault({ place }: Setting, cause: string): EspalierError {
  return new EspalierError('INVALID_INPUT', `${place}: ${cause}`);
}

function parseInstances(setting: Setting): Instance[] {
  const [, kernel, digits, listed] = /^(\w+):(\d+)(?::([\w,.]+))?$/.exec(setting.value.replace(/\s/g, '')) ?? [];
  const count = Number(digits);
  if (!kernel || count < 1 || count > MOST_INSTANCES) {
    throw fault(setting, `expected nk=KERNEL:COUNT[:NAME,...], with a count from 1 to ${MOST_INSTANCES}`);
  }
  // Releases up to 2021.2 separate the names with dots.
  const names = listed?.split(/[,.]/) ?? Array.from({ length: count }, (_, index) => `${kernel}_${index + 1}`);
  if (names.length !== count) throw fault(setting, `${kernel} has ${count} instances, but ${names.length} names`);
  return names.map((name) => ({ name, kernel, place: setting.place }));
}

function parseConnection(setting: Setting): Border.Connection {
  const match = /^(\w+)\.([^:]+):(\w+)\.([^:]+)(?::(\d+))?$/.exec(setting.value.replace(/\s*([:.])\s*/g, '$1'));
  if (!match) throw fault(setting, 'expected sc=INSTANCE.PORT:INSTANCE.PORT[:DEPTH]');
  const [, from = '', fromPort = '', to = '', toPort = '', depth] = match;
  if (Number(depth) > DEEPEST_FIFO) throw fault(setting, `a FIFO holds at most ${DEEPEST_FIFO} beats`);
  return { from: [from, fromPort], to: [to, toPort], depth: depth ? Number(depth) : undefined, place: setting.place };
}

export function parseMegahertz(setting: Setting, text: string): number {
  const [, number, prefix = ''] = /^([\d.]+(?:e\+?\d+)?)\s*(?:([kmg]?)hz)?$/i.exec(text.trim()) ?? [];
  const megahertz = Number(number) * 1000 ** ['', 'k', 'm', 'g'].indexOf(prefix.toLowerCase()) * 1e-6;
  if (!(megahertz >= 1 && megahertz <= 10_000))
    throw fault(setting, `"${text}" is no frequency in Hz between 1 MHz and 10 GHz`);
  return megahertz;
}

function applyClocks(settings: Setting[], instances: Instance[]): void {
  let defaultMhz: number | undefined;
  for (const setting of settings) {
    const key = setting.key.toLowerCase().replace(/^clock\./, '');
    if (key === 'id' && setting.section === 'clock') {
      throw new EspalierError(
        'UNSUPPORTED',
        `${setting.place}: Espalier has no platform clocks; give freqHz in place of id`,
      );
    }
    if (key !== 'freqhz' && key !== 'defaultfreqhz') continue;
    const [frequency = '', pins] = setting.value.split(':');
    const megahertz = parseMegahertz(setting, frequency);
    if (pins === undefined) defaultMhz = megahertz;
    for (const pin of pins?.split(',') ?? []) {
      const [name] = pin.trim().split('.');
      const instance = instances.find((known) => known.name === name);
      if (!instance) throw fault(setting, `there is no instance "${name}"`);
      instance.clockMhz = megahertz;
    }
  }
  for (const instance of instances) instance.clockMhz ??= defaultMhz;
}

/** A kernel that no `nk` line names has one instance, KERNEL_1, once a connection uses it. */
function addImpliedInstances({ instances, connections }: Connectivity): void {
  for (const { from, to, place } of connections) {
    for (const [name] of [from, to]) {
      const kernel = name.replace(/_1$/, '');
      const isKnown = instances.some((known) => known.name === name || known.kernel === kernel);
      if (kernel !== name && !isKnown) instances.push({ name, kernel, place });
    }
  }
}

export function parseConnectivity(settings: Setting[]): Connectivity {
  const system: Connectivity = { instances: [], connections: [] };
  for (const setting of settings) {
    const [, key] =
      /^connectivity\.(.+)$/.exec([setting.section, setting.key].filter(Boolean).join('.').toLowerCase()) ?? [];
    if (key === 'nk') {
      for (const instance of parseInstances(setting)) {
        const twin = system.instances.find((known) => known.name === instance.name);
        if (twin) throw fault(setting, `the instance ${twin.name} was already made at ${twin.place}`);
        system.instances.push(instance);
      }
    } else if (key === 'sc' || key === 'stream_connect') {
      system.connections.push(parseConnection(setting));
    } else if (key !== undefined && !PLACEMENT_KEYS.includes(key)) {
      throw new EspalierError(
        'UNSUPPORTED',
        `${setting.place}: Espalier knows nk, sc and stream_connect, but not "${key}"`,
      );
    } else if (key === undefined && /^(nk|sc|stream_connect)$/i.test(setting.key)) {
      throw fault(setting, `${setting.key} belongs under [connectivity]`);
    }
  }
  addImpliedInstances(system);
  applyClocks(settings, system.instances);
  return system;
}
