import { EspalierError } from '../../support/errors';
import { findPort, type Greeted, type PortInfo } from './rendezvous';
import { ALONE, encode, type Frame, Kind, LAST, MAX_PAYLOAD } from './wire';

/** Output is taken unasked until this much is unread. */
const UNREAD_LIMIT = 16 << 20;

export interface Received {
  data: Buffer;
  /** Whether a packet ends here. */
  last: boolean;
  /** When the last of these bytes left the simulation. */
  timePs: number;
}

/** So many bytes, one beat, up to the next TLAST, or whatever has arrived. */
export type Amount = number | 'beat' | 'packet' | 'any';

class Channel {
  claimed = false;
  closed = false;
  readonly outbox: Buffer[] = [];
  outboxHead = 0;
  framesSent = 0;
  readonly inbox: Frame[] = [];
  offset = 0;
  /** Calls that overlap take turns. */
  receiving: Promise<unknown> = Promise.resolve();
  readonly arrived = { bytes: 0, packets: 0 };
  readonly taken = { bytes: 0, packets: 0 };

  constructor(
    readonly info: PortInfo,
    public credit: number,
  ) {}
}

/** One connection to a simulation, which all the ports of a generator share. */
export class Session {
  private readonly channels = new Map<number, Channel>();
  private readonly waiters = new Set<() => void>();
  private resumeReading: (() => void) | undefined;
  private unread = 0;
  private ending: { failed: boolean; message: string } | undefined;
  private cause: EspalierError | undefined;
  unsent = 0;

  /** A `sequential` generator does nothing else while it waits to receive, which lets the simulation see a dead end. */
  constructor(
    private readonly simulation: Greeted,
    private readonly sequential: boolean,
  ) {
    void this.listen();
  }

  open(name: string, inbound: boolean): void {
    const info = findPort(this.simulation, name);
    if (info.inbound !== inbound) {
      throw new EspalierError(
        'INVALID_ARGUMENT',
        `port '${name}' ${inbound ? 'gives' : 'takes'} data; it is opened the other way`,
      );
    }
    if (this.channels.has(info.index)) return;
    this.channels.set(info.index, new Channel(info, this.simulation.window));
    this.write(encode({ kind: Kind.open, port: info.index }));
  }

  send(name: string, data: Uint8Array, last: boolean, notBeforePs: number): void {
    if (this.ending?.failed) throw this.endedError(name);
    const channel = this.claim(name);
    for (let start = 0; start < data.length; start += MAX_PAYLOAD) {
      const payload = data.subarray(start, start + MAX_PAYLOAD);
      const flags = last && start + payload.length === data.length ? LAST : 0;
      channel.framesSent++;
      this.enqueue(channel, encode({ kind: Kind.data, flags, port: channel.info.index, number: notBeforePs, payload }));
    }
  }

  /** Resolves once the simulation has all that was sent to the port, or has ended. */
  async drained(name: string): Promise<void> {
    const channel = this.channel(name);
    await this.until(() => channel.outbox.length === 0);
    if (this.ending?.failed) throw this.endedError(name);
  }

  /** Gives undefined for `any` once the simulation has finished; every other shortfall is an error. */
  async receive(name: string, amount: Amount): Promise<Received | undefined> {
    const channel = this.claim(name);
    const received = channel.receiving.then(() => this.receiveNext(channel, amount));
    channel.receiving = received.catch(() => undefined);
    return received;
  }

  private async receiveNext(channel: Channel, amount: Amount): Promise<Received | undefined> {
    const unit = amount === 'packet' ? 'packets' : 'bytes';
    const wanted = channel.taken[unit] + (typeof amount === 'number' ? amount : 1);
    const hasArrived = (): boolean => channel.arrived[unit] >= wanted;
    if (!hasArrived()) this.announceWait(channel, wanted, amount);
    await this.until(hasArrived);
    if (hasArrived()) return this.take(channel, amount);
    if (amount === 'any' && !this.ending?.failed) return undefined;
    throw this.endedError(channel.info.name);
  }

  close(name: string): void {
    const channel = this.channel(name);
    if (!channel.closed) this.enqueue(channel, encode({ kind: Kind.close, port: channel.info.index }));
    channel.closed = true;
  }

  async closeAll(): Promise<void> {
    for (const { info } of this.channels.values()) this.close(info.name);
    await this.until(() => this.unsent === 0);
    this.simulation.socket.destroySoon();
  }

  /** Leaves without closing the ports, which the simulation reports as a failure. */
  abandon(cause?: EspalierError): void {
    this.cause = cause;
    this.simulation.socket.destroy();
  }

  private channel(name: string): Channel {
    return this.channels.get(findPort(this.simulation, name).index) as Channel;
  }

  private claim(name: string): Channel {
    const channel = this.channel(name);
    if (channel.closed) throw new EspalierError('INVALID_ARGUMENT', `port '${name}' is closed`);
    if (!channel.claimed) this.write(encode({ kind: Kind.claim, port: channel.info.index }));
    channel.claimed = true;
    return channel;
  }

  private endedError(name: string): EspalierError {
    return this.cause ?? new EspalierError('RUN_FAILED', `${this.ending?.message} (on port '${name}')`);
  }

  private announceWait(channel: Channel, count: number, amount: Amount): void {
    // A stream that is merely being read holds up nothing that is sent beside it.
    const feeds = amount === 'any' ? [] : [...this.channels.values()].filter(({ info }) => info.inbound);
    const pairs = BigUint64Array.from(feeds.flatMap(({ info, framesSent }) => [info.index, framesSent].map(BigInt)));
    const flags = (amount === 'packet' ? LAST : 0) | (this.sequential ? ALONE : 0);
    this.write(
      encode({
        kind: Kind.wait,
        flags,
        port: channel.info.index,
        number: count,
        payload: new Uint8Array(pairs.buffer),
      }),
    );
  }

  private take(channel: Channel, amount: Amount): Received {
    const { widthBytes } = channel.info;
    const parts: Uint8Array[] = [];
    const inBeat = widthBytes - (channel.offset % widthBytes);
    let left = typeof amount === 'number' ? amount : amount === 'beat' ? inBeat : Number.POSITIVE_INFINITY;
    let [last, timePs] = [false, 0];
    while (left > 0) {
      const { flags, number: bytes, payload } = channel.inbox[0] as Frame;
      const end = Math.min(bytes, channel.offset + left);
      parts.push(payload.subarray(channel.offset, end));
      const times = new DataView(payload.buffer, payload.byteOffset + bytes);
      timePs = Number(times.getBigUint64(Math.floor((end - 1) / widthBytes) * 8, true));
      last = end === bytes && (flags & LAST) !== 0;
      left -= end - channel.offset;
      channel.taken.bytes += end - channel.offset;
      channel.taken.packets += Number(last);
      channel.offset = end % bytes;
      if (end === bytes) this.unread -= channel.inbox.shift()?.payload.length ?? 0;
      if (amount === 'packet' ? last : typeof amount !== 'number') break;
    }
    this.resumeReading?.();
    return { data: Buffer.concat(parts), last, timePs };
  }

  private async until(isMet: () => boolean): Promise<void> {
    while (!isMet() && !this.ending) {
      await new Promise<void>((wake) => {
        this.waiters.add(wake);
        this.resumeReading?.();
      });
    }
  }

  private enqueue(channel: Channel, frame: Buffer): void {
    if (this.ending) return;
    this.unsent += frame.length;
    channel.outbox.push(frame);
    this.pump(channel);
  }

  private pump(channel: Channel): void {
    for (let frame = channel.outbox[channel.outboxHead]; frame; frame = channel.outbox[++channel.outboxHead]) {
      if (frame.length > channel.credit) return;
      channel.credit -= frame.length;
      this.unsent -= frame.length;
      this.write(frame);
    }
    channel.outbox.length = channel.outboxHead = 0;
  }

  private write(frame: Buffer): void {
    if (this.simulation.socket.writable) this.simulation.socket.write(frame);
  }

  private async listen(): Promise<void> {
    try {
      for await (const frame of this.simulation.frames) {
        this.handle(frame);
        if (this.ending) break;
        this.wakeAll();
        if (this.unread > UNREAD_LIMIT) await new Promise<void>((resume) => (this.resumeReading = resume));
      }
    } catch {
      // A broken connection is told as a missing last frame.
    }
    this.ending ??= { failed: true, message: 'the simulation died' };
    this.wakeAll();
  }

  private wakeAll(): void {
    for (const wake of this.waiters) wake();
    this.waiters.clear();
  }

  private handle(frame: Frame): void {
    const channel = this.channels.get(frame.port);
    if (frame.kind === Kind.end) {
      const message = Buffer.from(frame.payload).toString() || 'the simulation has finished';
      this.ending = { failed: frame.flags !== 0, message };
    } else if (frame.kind === Kind.credit && channel) {
      channel.credit += frame.number;
      this.pump(channel);
    } else if (frame.kind === Kind.data && channel && !channel.closed) {
      channel.inbox.push(frame);
      channel.arrived.bytes += frame.number;
      channel.arrived.packets += frame.flags & LAST;
      this.unread += frame.payload.length;
    }
  }
}
