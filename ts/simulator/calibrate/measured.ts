// The figures that a job was measured to have, and the same figures of our run.
import { basename, join } from 'node:path';
import { invalidOption } from '../../support/checks';
import { readText } from '../../support/files';
import { count, either, positive, text } from '../../support/kinds';
import { fields, type OptionsOf, option } from '../../support/options';
import type { Build } from '../project/build';
import type { SimulationResult } from '../project/result';

export const MEASURED_OPTIONS = {
  cycles: option(positive, 'of the whole run, or with `kernel` of all its calls'),
  cyclesPerCall: option(positive, 'of one call of `kernel`'),
  kernel: option(text, "a kernel's name or function", 'for cyclesPerCall, the slowest kernel'),
  periodNs: option(positive, 'between the starts of the last two iterations'),
  throughputMsps: option(positive, '`samples` over that period, in millions a second'),
  latencyNs: option(positive, "from the last iteration's first input to its first output"),
  samples: option(count, 'in one iteration'),
  iterations: option(count, 'that the run has', 'the fewest calls of any kernel'),
  input: option(text, 'the PLIO, or its file, that period and latency start at', 'the first input'),
  output: option(text, 'the PLIO, or its file, that latency ends at', 'the first output'),
};

export type Measured = OptionsOf<typeof MEASURED_OPTIONS>;

/** A number alone is the cycles of the whole run. */
export const measuredKind = either(positive, fields(MEASURED_OPTIONS));

export interface Comparison {
  /** A throughput is compared as its period. */
  figure: 'cycles' | 'cyclesPerCall' | 'periodNs' | 'latencyNs';
  measured: number;
  ours: number;
  /** Of time, so a negative one is optimistic. */
  error: number;
  /** From the range of the kernel, or of the busiest one. */
  range: [number, number];
}

const NANOSECONDS: Record<string, number> = { ps: 1e-3, ns: 1, us: 1e3, ms: 1e6, s: 1e9 };

export function checkMeasured({ cycles, cyclesPerCall, periodNs, throughputMsps, latencyNs, samples }: Measured): void {
  if ([cycles, cyclesPerCall, periodNs, throughputMsps, latencyNs].every((figure) => figure === undefined))
    throw invalidOption('measured needs one of cycles, cyclesPerCall, periodNs, throughputMsps and latencyNs');
  if (throughputMsps !== undefined && samples === undefined)
    throw invalidOption('measured.throughputMsps needs measured.samples, the samples of one iteration');
}

export function needsTimeStamps({ periodNs, throughputMsps, latencyNs }: Measured): boolean {
  return (periodNs ?? throughputMsps ?? latencyNs) !== undefined;
}

export async function compare(measured: Measured, build: Build, result: SimulationResult): Promise<Comparison[]> {
  const { kernel: name, samples = 0, throughputMsps } = measured;
  const named = result.kernels.filter((it) => name === undefined || it.name === name || it.function === name);
  const kernel = named.toSorted((one, other) => other.cycles - one.cycles)[0];
  if (!kernel)
    throw invalidOption(
      `there is no kernel ${name ?? 'at all'}; there are ${result.kernels.map((it) => it.name).join(', ')}`,
    );
  const { periodNs, latencyNs } = needsTimeStamps(measured) ? await steadyState(measured, build, result) : {};
  const pairs = {
    cycles: [measured.cycles, name === undefined ? result.cycles : kernel.cycles],
    cyclesPerCall: [measured.cyclesPerCall, kernel.cycles / Math.max(kernel.calls, 1)],
    periodNs: [measured.periodNs ?? (throughputMsps && (1000 * samples) / throughputMsps), periodNs],
    latencyNs: [measured.latencyNs, latencyNs],
  };
  const [low, high] = kernel.cyclesRange.map((cycles) => (kernel.cycles > 0 ? cycles / kernel.cycles : 1)) as [
    number,
    number,
  ];
  return Object.entries(pairs).flatMap(([figure, [wanted, ours]]): Comparison[] => {
    if (wanted === undefined) return [];
    if (!ours)
      throw invalidOption(`the run has no ${figure}: it needs timed mode, two iterations, and PLIOs with files`);
    return [
      {
        figure: figure as Comparison['figure'],
        measured: wanted,
        ours,
        error: ours / wanted - 1,
        range: [ours * low, ours * high],
      },
    ];
  });
}

/** As the scripts of AMD's libraries count them, from the time stamps of the first beat of each iteration. */
async function steadyState(measured: Measured, { ports }: Build, result: SimulationResult): Promise<Partial<Measured>> {
  const iterations = measured.iterations ?? Math.min(...result.kernels.map(({ calls }) => calls));
  const starts = async (direction: 'in' | 'out', wanted: string | undefined): Promise<number[]> => {
    const port = ports.find(
      ({ direction: way, name, file }) =>
        way === direction && file && [undefined, name, file, basename(file)].includes(wanted),
    );
    if (!port?.file && wanted !== undefined) throw invalidOption(`there is no ${direction}put PLIO or file ${wanted}`);
    if (!port?.file) return [];
    const lines = await readText(join(result.outputDir, direction === 'in' ? `T_${basename(port.file)}` : port.file));
    const times = [...lines.matchAll(/^T ([\d.]+) (\w+)/gm)].map(
      ([, time, unit]) => Number(time) * (NANOSECONDS[unit ?? ''] ?? 1),
    );
    return [1, 2].map((back) => times[Math.floor(times.length / iterations) * (iterations - back)] ?? Number.NaN);
  };
  const [input, output] = await Promise.all([starts('in', measured.input), starts('out', measured.output)]);
  const [last = Number.NaN, before = Number.NaN] = input.length > 0 ? input : output;
  return { periodNs: last - before, latencyNs: (output[0] ?? Number.NaN) - (input[0] ?? Number.NaN) };
}
