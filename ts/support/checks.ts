import { EspalierError } from './errors';

export function invalidOption(message: string): EspalierError {
  return new EspalierError('INVALID_ARGUMENT', message);
}

export function checkType(name: string, value: unknown, type: string): void {
  const checks: Record<string, boolean> = {
    list: Array.isArray(value),
    path: typeof value === 'string' && value !== '',
    'whole number': Number.isSafeInteger(value) && (value as number) >= 0,
  };
  if (!(checks[type] ?? typeof value === type)) throw invalidOption(`${name} must be a ${type}`);
}

export function listOf(value: string | string[] | undefined): string[] {
  return value === undefined ? [] : [value].flat();
}
