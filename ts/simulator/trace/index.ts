export { type ConvertedTrace, type ConvertTraceOptions, convertTrace, type TraceFormat } from './convert';
export type { TraceKind } from './description';
export type { TraceOptions } from './options';
export { readProfile, readTrace } from './tables';
