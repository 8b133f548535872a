export { connectGenerator, type GeneratorOptions, type SendOptions, type TrafficGenerator } from './generator';
export type { Received } from './session';
