import { EspalierError } from '../support/errors';

/** Redis no longer has a job or one of its files, as after a restart without persistence. The sender starts it anew. */
export class LostError extends EspalierError {
  constructor() {
    super('IO_ERROR', 'Redis keeps losing jobs or their files; set its maxmemory-policy to noeviction');
  }
}

/** A Redis that is full or gone is a fault of the machine, and no result of a job. */
export function redisFault(thrown: unknown): EspalierError {
  return new EspalierError('IO_ERROR', `Redis failed: ${(thrown as Error).message}`);
}
