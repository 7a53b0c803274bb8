// Decoders for LZ4 and LZO1X. Both copy literals from the input and matches from earlier output.
import { copyBytes } from '../../engine/columnar/vector.js';
import { ByteReader } from './byte-reader.js';

export class BlockTooLarge extends RangeError {
  constructor(limit: number) {
    super(`a block expands past ${limit} bytes`);
  }
}

class Window {
  length = 0;
  private bytes: Buffer;

  constructor(
    expected: number,
    private readonly limit: number,
  ) {
    this.bytes = Buffer.allocUnsafeSlow(Math.min(limit, expected));
  }

  literals(input: ByteReader, count: number): void {
    if (input.at + count > input.bytes.length) throw new RangeError('compressed data ends early');
    this.reserve(count);
    copyBytes(input.bytes, input.at, (input.at += count), this.bytes, this.length);
    this.length += count;
  }

  match(distance: number, count: number): void {
    if (distance === 0 || distance > this.length)
      throw new RangeError('compressed data points before its start');
    this.reserve(count);
    const { bytes, length } = this;
    for (let at = length; at < length + count; at++) bytes[at] = bytes[at - distance] ?? 0;
    this.length += count;
  }

  result(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  private reserve(count: number): void {
    const needed = this.length + count;
    if (needed <= this.bytes.length) return;
    if (needed > this.limit) throw new BlockTooLarge(this.limit);
    const larger = Buffer.allocUnsafeSlow(Math.min(this.limit, needed * 2));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
  }
}

function lz4Sequences(input: ByteReader, out: Window): void {
  const extended = (nibble: number): number => {
    let count = nibble;
    for (let more = nibble === 15 ? 255 : 0; more === 255; count += more) more = input.byte();
    return count;
  };
  while (!input.done) {
    const token = input.byte();
    out.literals(input, extended(token >> 4));
    if (input.done) return;
    out.match(input.byte() | (input.byte() << 8), extended(token & 15) + 4);
  }
}

export function lz4Block(bytes: Buffer, limit: number): Buffer {
  const out = new Window(bytes.length * 4, limit);
  lz4Sequences(new ByteReader(bytes), out);
  return out.result();
}

export function lz4Frame(bytes: Buffer, limit: number): Buffer {
  const input = new ByteReader(bytes);
  const out = new Window(bytes.length * 4, limit);
  if (input.take(4).readUInt32LE() !== 0x184d2204) throw new RangeError('an LZ4 frame has no signature');
  const flags = input.byte();
  // The block size, then perhaps the content's size and a dictionary's id, then the header's checksum.
  input.take(2 + (flags & 8 ? 8 : 0) + (flags & 1 ? 4 : 0));
  for (let size; (size = input.take(4).readInt32LE()) !== 0; input.take(flags & 16 ? 4 : 0)) {
    if (size < 0) out.literals(input, size & 0x7fffffff);
    else lz4Sequences(new ByteReader(input.take(size)), out);
  }
  return out.result();
}

export function lzo(bytes: Buffer, limit: number): Buffer {
  const input = new ByteReader(bytes);
  const out = new Window(bytes.length * 4, limit);
  const length = (code: number, mask: number): number => {
    if (code & mask) return code & mask;
    let [count, byte] = [mask, input.byte()];
    for (; byte === 0; byte = input.byte()) count += 255;
    return count + byte;
  };
  // The literals that the last instruction copied decide what a low code means.
  let copied = 0;
  if ((bytes[0] ?? 0) > 17) out.literals(input, (copied = input.byte() - 17));
  for (;;) {
    const code = input.byte();
    let trailing = code & 3;
    if (code < 16 && copied === 0) trailing = length(code, 15) + 3;
    else if (code < 16)
      out.match((input.byte() << 2) + (code >> 2) + (copied < 4 ? 1 : 2049), copied < 4 ? 2 : 3);
    else if (code >= 64) out.match((input.byte() << 3) + ((code >> 2) & 7) + 1, (code >> 5) + 1);
    else {
      const count = length(code, code < 32 ? 7 : 31) + 2;
      const word = input.byte() | (input.byte() << 8);
      const distance = (word >> 2) + (code < 32 ? 16384 + ((code & 8) << 11) : 1);
      if (code < 32 && distance === 16384) return out.result();
      out.match(distance, count);
      trailing = word & 3;
    }
    out.literals(input, (copied = trailing));
  }
}
