import { readSync } from 'node:fs';

const NOTHING: Buffer = Buffer.alloc(0);
const CHUNK_BYTES = 1 << 20;

/** Gives the next piece of some bytes, or undefined at their end. */
export type Pieces = () => Buffer | undefined;

/** Reads a range of an open file, a piece at a time. */
export function filePieces(descriptor: number, start: number, end: number, size = CHUNK_BYTES): Pieces {
  let at = start;
  return () => {
    if (at >= end) return undefined;
    const buffer = Buffer.allocUnsafe(Math.min(size, end - at));
    const read = readSync(descriptor, buffer, 0, buffer.length, at);
    at += read;
    return read === 0 ? undefined : buffer.subarray(0, read);
  };
}

/** Reads binary data in order. Past the end it throws a RangeError, and it never allocates more than is there. */
export class ByteReader {
  /** The halves of the last varint. Bigints would cost more than all the rest of a decoder. */
  low = 0;
  high = 0;
  at = 0;

  constructor(
    public bytes: Buffer = NOTHING,
    private readonly more?: Pieces,
  ) {}

  get done(): boolean {
    while (this.at >= this.bytes.length) {
      const next = this.more?.();
      if (!next) return true;
      this.bytes = next;
      this.at = 0;
    }
    return false;
  }

  byte(): number {
    if (this.at >= this.bytes.length && this.done) throw new RangeError('it ends early');
    return this.bytes[this.at++] ?? 0;
  }

  take(count: number): Buffer {
    if (!(count >= 0)) throw new RangeError('a length is negative');
    if (this.at + count <= this.bytes.length) return this.bytes.subarray(this.at, (this.at += count));
    const pieces: Buffer[] = [];
    for (let left = count; left > 0;) {
      if (this.done) throw new RangeError('it ends early');
      const size = Math.min(left, this.bytes.length - this.at);
      pieces.push(this.take(size));
      left -= size;
    }
    return Buffer.concat(pieces);
  }

  /** Reads up to 64 bits into `low` and `high`. */
  varint(): void {
    let [low, high] = [0, 0];
    for (let shift = 0, byte = 128; byte > 127; shift += 7) {
      if (shift > 63) throw new RangeError('a number is too long');
      byte = this.byte();
      if (shift < 32) low |= (byte & 127) << shift;
      if (shift >= 28) high |= shift === 28 ? (byte & 127) >> 4 : (byte & 127) << (shift - 32);
    }
    this.low = low;
    this.high = high;
  }

  /** The same, of a number with its sign in the lowest bit. */
  zigzag(): void {
    this.varint();
    const sign = -(this.low & 1);
    this.low = ((this.low >>> 1) | (this.high << 31)) ^ sign;
    this.high = (this.high >>> 1) ^ sign;
  }

  /** A signed count or length, which is exact up to 2^53. */
  signed(): number {
    this.zigzag();
    return this.high * 2 ** 32 + (this.low >>> 0);
  }

  /** The last varint. */
  big(): bigint {
    return (BigInt(this.high) << 32n) | BigInt(this.low >>> 0);
  }
}
