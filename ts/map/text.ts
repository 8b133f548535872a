import { abbreviate, printable, table } from '../pruner/model/text';
import type { MappedLayer, MappedOperator, MapResult } from './types';

const HOMES = { core: 'cores', memoryTile: 'memory tiles', ddr: 'DDR' };
const SHOWN_OPERATORS = 4;

const count = (value: number): string => Math.round(value).toLocaleString('en-US');
const percent = (share: number): string => `${(100 * share).toFixed(1)}%`;

function kinds(operators: MappedOperator[], separator: string): string {
  const names = [...new Set(operators.map(({ op }) => op))];
  return [...names.slice(0, SHOWN_OPERATORS), ...(names.length > SHOWN_OPERATORS ? ['...'] : [])].join(separator);
}

function layerRow({
  name,
  operators,
  shape,
  weights,
  tiles,
  cascade,
  cycles,
  macs,
  utilization,
  bound,
}: MappedLayer): string[] {
  const cores = cascade > 1 ? `${Math.round(tiles / cascade)}x${cascade}` : String(tiles);
  const numbers = [shape.join('x'), cores, count(cycles), macs > 0 ? percent(utilization) : '-'];
  return [name, kinds(operators, '+'), weights ? HOMES[weights] : '-', ...numbers, bound];
}

export function mappingText(result: MapResult): string {
  const { device, tiles, cycles, microseconds, clockMhz, samplesPerSecond, macs, utilization, hostOperators } = result;
  const heading = ['layer', 'operators', 'weights in', 'output', 'tiles', 'cycles', 'utilisation', 'bound by'];
  const lines = [
    ...table([heading, ...result.layers.map(layerRow)], 3),
    '',
    `Latency: ${count(cycles)} cycles, or ${microseconds.toFixed(1)} us at ${clockMhz} MHz, on ${tiles} ${tiles > 1 ? 'tiles' : 'tile'} of ${device}.`,
    `Throughput: ${count(samplesPerSecond)} samples a second, one at a time. ${abbreviate(macs)} MACs use ${percent(utilization)} of the tiles' peak.`,
  ];
  if (hostOperators.length > 0) lines.push(`Left to the host, and not in these cycles: ${kinds(hostOperators, ', ')}.`);
  if (result.score !== undefined) {
    const caveat = result.heldOut ? '' : ', which are not held out';
    const scores = `${result.score.toFixed(4)} in int8, ${result.floatScore?.toFixed(4)} in float`;
    lines.push(`Score (${result.metric}): ${scores}, on ${result.samples} samples${caveat}.`);
  }
  if (result.verified) lines.push(`The array equals the plain int8 reference on ${result.verified} samples.`);
  if (!result.quantized)
    lines.push('Timed without arithmetic, which gives the same cycles. --data gives the int8 score.');
  lines.push("This is the latency of Espalier's mapping, not that of AMD's compiler.");
  return lines.map(printable).join('\n');
}
