import { createHash } from 'node:crypto';
import { isAbsolute, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { EspalierError } from '../../support/errors';
import { readBytes } from '../../support/files';
import type { Model } from '../model/model';
import type { CalibrationFunction, EvalFunction } from './options';

/** A function of the user's with its extra arguments. It can be sent to a worker if it is named by its module. */
export interface UserCall {
  target: ((model: Model, ...args: never[]) => unknown) | { url: string; name: string };
  args: readonly unknown[];
}

export function userCall(
  given?: EvalFunction | CalibrationFunction,
  args: readonly unknown[] = [],
): UserCall | undefined {
  if (given === undefined || typeof given === 'function') return given && { target: given, args };
  const module = String(given.module);
  const url = !isAbsolute(module) && URL.canParse(module) ? module : pathToFileURL(resolve(module)).href;
  return { target: { url, name: given.name ?? 'default' }, args };
}

export async function callUser({ target, args }: UserCall, model: Model, role: string): Promise<unknown> {
  const callee = typeof target === 'function' ? target : await load(target.url, target.name);
  try {
    return await callee(model, ...(args as never[]));
  } catch (cause) {
    throw new EspalierError('RUN_FAILED', `the ${role} function failed: ${(cause as Error)?.message ?? cause}`, {
      cause,
    });
  }
}

export async function userScore(call: UserCall, model: Model): Promise<number> {
  const score = await callUser(call, model, 'evaluation');
  if (typeof score === 'number' && Number.isFinite(score)) return score;
  throw new EspalierError(
    'INVALID_ARGUMENT',
    `the evaluation function must give a finite number, not ${inspect(score)}`,
  );
}

async function load(url: string, name: string): Promise<(model: Model, ...args: never[]) => unknown> {
  const loaded = await import(url).catch((cause: Error) => {
    throw new EspalierError('INVALID_ARGUMENT', `${url}: cannot be loaded: ${cause.message}`, { cause });
  });
  const found = [loaded[name], loaded.default?.[name]].find((value) => typeof value === 'function');
  if (!found) throw new EspalierError('INVALID_ARGUMENT', `${url}: exports no function "${name}"`);
  return found;
}

/** Covers the source and the arguments. What a closure holds is covered by the baseline score that goes with it. */
export async function digestOfCall(call?: UserCall): Promise<string | undefined> {
  if (!call) return undefined;
  const { target, args } = call;
  const hash = createHash('sha256');
  if (typeof target === 'function') hash.update(String(target));
  else
    hash
      .update(target.name)
      .update(target.url.startsWith('file:') ? await readBytes(fileURLToPath(target.url)) : target.url);
  const describe = (_key: string, value: unknown): unknown => {
    if (!ArrayBuffer.isView(value))
      return typeof value === 'bigint' || typeof value === 'function' ? String(value) : value;
    hash.update(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    return value.byteLength;
  };
  try {
    hash.update(JSON.stringify(args, describe));
  } catch {
    // Arguments with cycles have no JSON.
    hash.update(inspect(args, { depth: 4 }));
  }
  return hash.digest('hex');
}
