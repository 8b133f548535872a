// One run in the addon: its calls in order, its outputs, and its trace.

import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Assembly, Command, RecorderOptions, Reply } from '../../support/border';
import { withCore } from '../../support/budget';
import { invalidOption } from '../../support/checks';
import { type Addon, callNative, runNative } from '../../support/native';
import type { LongWork } from '../../support/progress';
import { planRecording, type Recording } from '../trace/recording';
import { readTrace } from '../trace/tables';
import type { GraphOptions } from './options';
import type { GraphResult } from './types';

export type GraphCommand = Command<RecorderOptions>;

const NOT_STARTED: Reply<unknown> = { halted: false, cycle: 0, value: null };

export class Session {
  /** By sink: the pieces that have arrived. */
  readonly received: Uint8Array[][] = [];
  last: Reply<unknown> = NOT_STARTED;
  #native: Addon.NativeSimulation | undefined;
  #recording: Recording | undefined;
  #scratchTrace: string | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  /** Why no more calls are taken. */
  #closed: unknown;

  constructor(private readonly options: GraphOptions) {}

  init(model: Assembly, data: Uint8Array[]): Promise<void> {
    return this.#inTurn(async () => {
      const { trace } = this.options;
      if (trace === true) this.#scratchTrace = join(tmpdir(), `espalier-${randomUUID()}.arrow`);
      const path = typeof trace === 'string' ? trace : this.#scratchTrace;
      this.#recording = await planRecording({ ...this.options, trace: path }, { outputDir: '.' });
      this.#native = callNative((native) => new native.NativeSimulation());
      await this.#send({ init: { model, recorder: this.#recording?.recorder } }, data);
    }, true);
  }

  call<T>(command: GraphCommand, data: Uint8Array[] = []): Promise<T> {
    return this.#inTurn(() => this.#send<T>(command, data));
  }

  end(cycles: number | null): Promise<GraphResult> {
    return this.#inTurn(async () => {
      const result = await this.#send<GraphResult>({ end: cycles }, []);
      const warnings = (await this.#recording?.finish(result, this.#work())) ?? [];
      if (warnings.length > 0) result.warnings = [...(result.warnings ?? []), ...warnings];
      if (this.#scratchTrace) result.trace = await readTrace(this.#scratchTrace, this.#work());
      await this.#release(invalidOption('the graph has ended'));
      return result;
    });
  }

  close(): Promise<void> {
    this.#closed ??= invalidOption('the graph has been closed');
    return this.#queue.then(() => this.#release(this.#closed));
  }

  #work(): LongWork {
    return { signal: this.options.signal, onProgress: this.options.onProgress };
  }

  /** A call that was merely misused leaves the run as it was. Any other failure ends it. */
  #inTurn<T>(work: () => Promise<T>, isVital = false): Promise<T> {
    const result = this.#queue.then(async () => {
      if (this.#closed) throw this.#closed;
      try {
        return await work();
      } catch (error) {
        if (isVital || (error as { code?: string })?.code !== 'INVALID_ARGUMENT') await this.#release(error);
        throw error;
      }
    });
    this.#queue = result.catch(() => undefined);
    return result;
  }

  async #send<T>(command: GraphCommand, data: Uint8Array[]): Promise<T> {
    const native = this.#native as Addon.NativeSimulation;
    // Only its first call may be refused, since a refusal would end the run.
    const claim = { signal: this.options.signal, among: this.last === NOT_STARTED ? undefined : 1 };
    const { reply, outputs } = await withCore(claim, () =>
      runNative(this.#work(), (_, job) => native.call(command, data, job)),
    );
    outputs.forEach((bytes, sink) => {
      this.received[sink] ??= [];
      if (bytes.length > 0) this.received[sink].push(bytes);
    });
    this.last = { ...reply, halted: reply.halted || this.last.halted };
    return reply.value as T;
  }

  async #release(reason: unknown): Promise<void> {
    this.#closed ??= reason;
    this.#native?.close();
    if (this.#scratchTrace) await rm(this.#scratchTrace, { force: true });
  }
}
