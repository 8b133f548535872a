/** Exit 2 means that the user can mend the call or its input; exit 1, that the run itself failed. */
const EXIT_STATUS = {
  INVALID_ARGUMENT: 2,
  FILE_NOT_FOUND: 2,
  INVALID_INPUT: 2,
  UNSUPPORTED: 2,
  NEWER_FORMAT: 2,
  COMPILE_ERROR: 2,
  INVALID_GRAPH: 2,
  PLACEMENT_FAILED: 2,
  MISSING_TOOL: 2,
  IO_ERROR: 1,
  RUN_FAILED: 1,
  ABORTED: 1,
  QUEUE_FULL: 1,
  INTERNAL: 1,
} as const;

export type ErrorCode = keyof typeof EXIT_STATUS;

/** Every failure of the library. `code` is stable across releases; the message is not. */
export class EspalierError extends Error {
  override readonly name = 'EspalierError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

function isErrorCode(code: unknown): code is ErrorCode {
  return typeof code === 'string' && Object.hasOwn(EXIT_STATUS, code);
}

export function exitStatusOf(code: ErrorCode): 1 | 2 {
  return EXIT_STATUS[code];
}

export function abortedError(signal?: AbortSignal): EspalierError {
  return new EspalierError('ABORTED', 'the operation was aborted', { cause: signal?.reason });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortedError(signal);
}

const FILE_FAULTS: Record<string, [ErrorCode, string]> = {
  ENOENT: ['FILE_NOT_FOUND', 'no such file or folder'],
  ENOTDIR: ['FILE_NOT_FOUND', 'no such file or folder'],
  EISDIR: ['INVALID_ARGUMENT', 'is a folder, not a file'],
  EEXIST: ['INVALID_ARGUMENT', 'a file is in the way'],
  EACCES: ['INVALID_ARGUMENT', 'permission denied'],
  EPERM: ['INVALID_ARGUMENT', 'permission denied'],
  ENAMETOOLONG: ['INVALID_ARGUMENT', 'the name is too long'],
  ELOOP: ['INVALID_ARGUMENT', 'its links lead in a circle'],
  EROFS: ['INVALID_ARGUMENT', 'permission denied'],
  ENOSPC: ['IO_ERROR', 'the disk is full'],
};

/** Tells a path that the user got wrong from a failure of the machine. */
export function fileError(path: string, cause: unknown): EspalierError {
  if (cause instanceof EspalierError) return cause;
  const fault = cause as NodeJS.ErrnoException;
  const [code, reason] = FILE_FAULTS[fault.code ?? ''] ?? ['IO_ERROR', fault.message];
  return new EspalierError(code, `${path}: ${reason}`, { cause });
}

/** Gives a code to anything thrown: by the addon (`[CODE] message`), by the file system, or by a fault of ours. */
export function toEspalierError(thrown: unknown): EspalierError {
  if (thrown instanceof EspalierError) return thrown;
  const { code, message = String(thrown), path, name } = Object(thrown) as Partial<NodeJS.ErrnoException>;
  if (isErrorCode(code)) return new EspalierError(code, message);
  const [, nativeCode, nativeMessage = ''] = /^\[([A-Z_]+)\] (.*)$/s.exec(message) ?? [];
  if (isErrorCode(nativeCode)) return new EspalierError(nativeCode, nativeMessage);
  if (name === 'AbortError') return abortedError();
  if (path !== undefined) return fileError(path, thrown);
  // napi reports a value of the wrong type with one of these.
  const wrongType = code === 'InvalidArg' || code?.endsWith?.('Expected');
  return new EspalierError(wrongType ? 'INVALID_ARGUMENT' : 'INTERNAL', message, { cause: thrown });
}
