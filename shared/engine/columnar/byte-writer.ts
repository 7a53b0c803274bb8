import { copyBytes, viewOf } from './vector.js';

/** A buffer that grows as it is written. */
export class ByteWriter {
  length = 0;
  private buffer = Buffer.allocUnsafeSlow(256);
  private view = viewOf(this.buffer);

  /** What is written so far. It is no copy, so it changes after `length` is set back. */
  bytes(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  byte(value: number): void {
    const at = this.claim(1);
    this.buffer[at] = value;
  }

  int32(value: number): void {
    const at = this.claim(4);
    this.view.setInt32(at, value, true);
  }

  /** A safe integer, or any bigint of 64 bits. */
  int64(value: number | bigint): void {
    const at = this.claim(8);
    if (typeof value === 'bigint') return this.view.setBigInt64(at, value, true);
    this.view.setInt32(at, value | 0, true);
    this.view.setInt32(at + 4, Math.floor(value / 2 ** 32), true);
  }

  int128(value: bigint): void {
    this.int64(BigInt.asIntN(64, value));
    this.int64(value >> 64n);
  }

  zeros(count: number): void {
    const at = this.claim(count);
    for (let i = at; i < at + count; i++) this.buffer[i] = 0;
  }

  append(source: Uint8Array, start = 0, end = source.length): void {
    const at = this.claim(end - start);
    copyBytes(source, start, end, this.buffer, at);
  }

  /** Base 128, lowest group first, of a value that is not negative. */
  varint(value: number | bigint): void {
    let big = value;
    for (; typeof big === 'bigint' && big > 0xfffffffn; big >>= 7n) this.byte(Number(big & 127n) | 128);
    let rest = Number(big);
    for (; rest > 127; rest = Math.floor(rest / 128)) this.byte((rest & 127) | 128);
    this.byte(rest);
  }

  /** A signed varint, with the sign in the lowest bit. */
  zigzag(value: number | bigint): void {
    if (typeof value === 'number' && Math.abs(value) < 2 ** 52)
      this.varint(value < 0 ? -2 * value - 1 : 2 * value);
    else this.varint(value < 0 ? ~(BigInt(value) << 1n) : BigInt(value) << 1n);
  }

  private claim(count: number): number {
    const at = this.length;
    this.length += count;
    if (this.length > this.buffer.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(this.length, this.buffer.length * 2));
      this.buffer.copy(larger, 0, 0, at);
      this.buffer = larger;
      this.view = viewOf(larger);
    }
    return at;
  }
}
