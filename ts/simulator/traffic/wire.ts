// The frames of the traffic generators' protocol. See docs/guides/traffic.md.
import { EspalierError } from '../../support/errors';

export const PROTOCOL = 'espalier-traffic 1';
export const MAX_PAYLOAD = 1 << 18;
export const LAST = 1;
export const ALONE = 2;
export const Kind = { hello: 1, open: 2, claim: 3, data: 4, credit: 5, wait: 6, close: 7, end: 8 } as const;

const HEADER_BYTES = 16;

export interface Frame {
  kind: number;
  flags: number;
  port: number;
  number: number;
  payload: Uint8Array;
}

export function encode({
  kind = 0,
  flags = 0,
  port = 0,
  number = 0,
  payload = new Uint8Array(),
}: Partial<Frame>): Buffer {
  const bytes = Buffer.allocUnsafe(HEADER_BYTES + payload.length);
  bytes.writeUInt8(kind, 0);
  bytes.writeUInt8(flags, 1);
  bytes.writeUInt16LE(port, 2);
  bytes.writeUInt32LE(payload.length, 4);
  bytes.writeBigUInt64LE(BigInt(number), 8);
  bytes.set(payload, HEADER_BYTES);
  return bytes;
}

export async function* decode(source: AsyncIterable<Buffer>): AsyncGenerator<Frame, void> {
  let pending: Buffer = Buffer.alloc(0);
  for await (const chunk of source) {
    pending = pending.length === 0 ? chunk : Buffer.concat([pending, chunk]);
    while (pending.length >= HEADER_BYTES) {
      const end = HEADER_BYTES + pending.readUInt32LE(4);
      if (end > HEADER_BYTES + MAX_PAYLOAD)
        throw new EspalierError('RUN_FAILED', 'the simulation sent a malformed message');
      if (pending.length < end) break;
      yield {
        kind: pending.readUInt8(0),
        flags: pending.readUInt8(1),
        port: pending.readUInt16LE(2),
        number: Number(pending.readBigUInt64LE(8)),
        payload: pending.subarray(HEADER_BYTES, end),
      };
      pending = pending.subarray(end);
    }
  }
}
