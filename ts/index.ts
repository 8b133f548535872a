export * from './adf';
export * from './model';
export * from './prune';
export * from './sim';
export { type ErrorCode, EspalierError } from './support/errors';
export { version } from './support/installation';
export type { LongWork, Progress } from './support/progress';
export * from './trace';
export * from './train';
