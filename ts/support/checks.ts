import { EspalierError } from './errors';

export function invalidOption(message: string): EspalierError {
  return new EspalierError('INVALID_ARGUMENT', message);
}

export function listOf(value: string | readonly string[] | undefined): string[] {
  return value === undefined ? [] : [value].flat();
}
