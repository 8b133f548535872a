import type { ModelSource } from '../pruner/model/model';
import type { MapOptions, MapResult } from './types';

export type { ArrayOptions, MapOptions, MappedLayer, MappedOperator, MapResult } from './types';

/** Quantises a model to int8, lowers it to an array graph, and simulates it. */
export async function mapModel(source: ModelSource, options: MapOptions = {}): Promise<MapResult> {
  return (await import('./map.js')).mapModel(source, options);
}
