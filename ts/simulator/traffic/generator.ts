import { Readable, Writable } from 'node:stream';
import { abortedError, EspalierError } from '../../support/errors';
import { list, path, text } from '../../support/kinds';
import { type OptionsOf, option, readKnownOptions } from '../../support/options';
import { LONG_WORK } from '../../support/progress';
import { findSimulation } from './rendezvous';
import { type Received, Session } from './session';

export const GENERATOR_OPTIONS = {
  inputs: option(list(text), 'the ports that this generator sends to'),
  outputs: option(list(text), 'the ports that it receives from'),
  socketDir: option(path, 'where it finds the simulation', 'XTLM_IPC_SOCK_DIR'),
  signal: LONG_WORK.signal,
};

export type GeneratorOptions = OptionsOf<typeof GENERATOR_OPTIONS>;

export interface SendOptions {
  /** Raises TLAST with the last byte. */
  last?: boolean;
  /** In a closed loop, the `timePs` of what this data answers. */
  notBeforePs?: number;
}

/** Feeds and drains the external ports of a simulation. Bytes are little endian, as on the bus. */
export interface TrafficGenerator {
  /** A stream into a port. Ending it closes the port. */
  input(port: string): Writable;
  /** A stream out of a port, which ends with the simulation. */
  output(port: string): Readable;
  /** Resolves once the simulation has taken the data; there is no need to wait for that before receiving. */
  send(port: string, data: ArrayBufferView, options?: SendOptions): Promise<void>;
  /** So many bytes, one beat, or all up to the next TLAST. */
  receive(port: string, amount: number | 'beat' | 'packet'): Promise<Received>;
  /** Closes every port, once what was sent has been taken. */
  close(): Promise<void>;
}

/** Waits for a simulation that has the named ports, whether it starts before or after this call. */
export async function connectGenerator(options: GeneratorOptions): Promise<TrafficGenerator> {
  const { inputs = [], outputs = [], socketDir, signal } = readKnownOptions(GENERATOR_OPTIONS, options);
  const [first] = [...inputs, ...outputs];
  if (first === undefined) throw new EspalierError('INVALID_ARGUMENT', 'a generator needs inputs or outputs');
  const simulation = await findSimulation(first, socketDir, signal);
  const session = new Session(simulation, false);
  const abandon = (): void => session.abandon(signal?.aborted ? abortedError(signal) : undefined);
  signal?.addEventListener('abort', abandon);
  simulation.socket.once('close', () => signal?.removeEventListener('abort', abandon));
  try {
    for (const port of inputs) session.open(port, true);
    for (const port of outputs) session.open(port, false);
  } catch (error) {
    abandon();
    throw error;
  }

  const send: TrafficGenerator['send'] = async (port, data, { last = false, notBeforePs = 0 } = {}) => {
    session.open(port, true);
    session.send(port, new Uint8Array(data.buffer, data.byteOffset, data.byteLength), last, notBeforePs);
    await session.drained(port);
  };

  async function* chunks(port: string): AsyncGenerator<Buffer> {
    session.open(port, false);
    for (let next = await session.receive(port, 'any'); next; next = await session.receive(port, 'any'))
      yield next.data;
  }

  return {
    send,
    async receive(port, amount) {
      session.open(port, false);
      return (await session.receive(port, amount)) as Received;
    },
    input(port) {
      session.open(port, true);
      return new Writable({
        write: (chunk: Buffer, _encoding, done) => void send(port, chunk).then(() => done(), done),
        final(done) {
          session.close(port);
          done();
        },
      });
    },
    output: (port) => Readable.from(chunks(port), { objectMode: false }),
    close: () => session.closeAll(),
  };
}
