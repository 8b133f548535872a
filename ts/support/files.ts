import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { access, chmod, mkdir, readFile, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { TextDecoder } from 'node:util';
import { EspalierError, fileError } from './errors';

const LONGEST_LINE = 16e6;

type Content = string | Uint8Array | AsyncIterable<string | Uint8Array>;

/** Replaces `path` with `content`, or leaves it as it was. Creates missing folders. */
export async function writeAtomically(path: string, content: Content, mode?: number): Promise<void> {
  // Renaming over a link, a device or a pipe would replace the thing itself.
  const target = await realpath(path).catch(() => path);
  const existing = await stat(target).catch(() => undefined);
  const staged = join(dirname(target), `.partial-${randomUUID()}`);
  try {
    if (existing && !existing.isFile()) return await writeFile(target, content);
    await mkdir(dirname(target), { recursive: true });
    // A private file stays private.
    await writeFile(staged, content, { mode: mode ?? existing?.mode, flush: true });
    // The umask may have taken permissions away. Some file systems have none.
    if (existing && mode === undefined) await chmod(staged, existing.mode).catch(() => undefined);
    await rename(staged, target);
  } catch (error) {
    await rm(staged, { force: true }).catch(() => undefined);
    throw fileError(path, error);
  }
}

export function exists(path: string): Promise<boolean> {
  return access(path).then(
    () => true,
    () => false,
  );
}

export async function readBytes(path: string): Promise<Buffer> {
  try {
    return await readFile(path);
  } catch (error) {
    throw fileError(path, error);
  }
}

/** Reads UTF-8 or UTF-16, drops the byte-order mark, and gives every kind of line end as `\n`. */
export async function readText(path: string): Promise<string> {
  const bytes = await readBytes(path);
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, '\n');
}

/** Our text formats start with ASCII, so a zero byte beside it can only mean UTF-16. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** Refuses an output that is one of the inputs, by whatever path or link. */
export async function refuseOverwrite(output: string, inputs: (string | undefined)[]): Promise<void> {
  const written = await stat(output).catch(() => undefined);
  if (!written) return;
  for (const input of inputs) {
    const read = input === undefined ? undefined : await stat(input).catch(() => undefined);
    if (read?.dev === written.dev && read.ino === written.ino) {
      throw new EspalierError('INVALID_ARGUMENT', `${output}: the output would overwrite the input ${input}`);
    }
  }
}

/** As `readText`, a line at a time. */
export async function* readLines(path: string): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  let rest = '';
  try {
    for await (const chunk of createReadStream(path)) {
      decoder ??= new TextDecoder(encodingOf(chunk));
      // A carriage return at the end may be the first half of a line end.
      const lines = (rest + decoder.decode(chunk, { stream: true })).split(/\r\n|\n|\r(?!$)/);
      rest = lines.pop() ?? '';
      yield* lines;
      if (rest.length > LONGEST_LINE) throw new EspalierError('INVALID_INPUT', `${path}: a line is over 16 MB long`);
    }
  } catch (error) {
    throw fileError(path, error);
  }
  if (rest !== '') yield rest.replace(/\r$/, '');
}
