import { type ModelSource, onModel } from '../pruner/model/model';
import { MAP_OPTIONS, type MapOptions } from './options';
import type { MapResult } from './types';

export type { ArrayOptions, MapOptions } from './options';
export type { MappedLayer, MappedOperator, MapResult } from './types';

/** Quantises a model to int8, lowers it to an array graph, and simulates it. */
export function mapModel(source: ModelSource, options?: MapOptions): Promise<MapResult> {
  return onModel(source, MAP_OPTIONS, options, async () => (await import('./map.js')).mapModel);
}
