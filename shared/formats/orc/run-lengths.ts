// ORC's run-length encodings. 64-bit values are pairs of 32-bit words, low word first.
import type { ByteReader } from '../binary/byte-reader.js';

/** Gives the next `count` values of a stream. */
export type Runs<Values> = (count: number) => Values;

/** Serves values from `run`, which `fill` refills and gives the used length of. */
function buffered<Values extends Uint8Array | Int32Array>(
  run: Values,
  make: (count: number) => Values,
  fill: () => number,
): Runs<Values> {
  let [at, end] = [0, 0];
  return (count) => {
    const out = make(count);
    for (let to = 0; to < out.length;) {
      if (at === end) [at, end] = [0, fill()];
      for (const stop = Math.min(out.length, to + end - at); to < stop;) out[to++] = run[at++] ?? 0;
    }
    return out;
  };
}

export function byteRuns(input: ByteReader): Runs<Uint8Array> {
  const run = new Uint8Array(130);
  return buffered(
    run,
    (count) => new Uint8Array(count),
    () => {
      const head = input.byte();
      if (head < 128) run.fill(input.byte());
      else run.set(input.take(256 - head));
      return head < 128 ? head + 3 : 256 - head;
    },
  );
}

/** A byte, 0 or 1, for each bit. */
export function bitRuns(input: ByteReader): Runs<Uint8Array> {
  const bytes = byteRuns(input);
  let [held, left] = [0, 0];
  return (count) => {
    const packed = bytes(Math.max(0, Math.ceil((count - left) / 8)));
    const out = new Uint8Array(count);
    for (let at = 0, next = 0; at < count; at++) {
      if (left === 0) {
        held = packed[next++] ?? 0;
        left = 8;
      }
      out[at] = (held >> --left) & 1;
    }
    return out;
  };
}

const WIDE = [26, 28, 30, 32, 40, 48, 56, 64];
const bitsOf = (code: number): number => WIDE[code - 24] ?? code + 1;

/** One run of integers at a time. */
class IntegerRun {
  readonly words = new Int32Array(1024);

  constructor(
    private readonly input: ByteReader,
    private readonly signed: boolean,
  ) {}

  version1(): number {
    const head = this.input.byte();
    if (head >= 128) {
      for (let at = 0; at < 256 - head; at++) this.varint(at);
      return 256 - head;
    }
    const step = (this.input.byte() << 24) >> 24;
    this.varint(0);
    for (let at = 1; at < head + 3; at++) this.sum(at, at - 1, step, step >> 31);
    return head + 3;
  }

  version2(): number {
    const head = this.input.byte();
    const [mode, code] = [head >> 6, (head >> 1) & 31];
    const count = mode === 0 ? (head & 7) + 3 : (((head & 1) << 8) | this.input.byte()) + 1;
    if (mode === 2) this.patchedBase(count, bitsOf(code));
    else if (mode === 3) this.delta(count, code);
    else {
      this.unpack(
        this.words,
        0,
        mode === 0 ? 1 : count,
        mode === 0 ? (((head >> 3) & 7) + 1) * 8 : bitsOf(code),
      );
      if (this.signed) this.unzigzag(mode === 0 ? 1 : count);
      if (mode === 0) for (let at = 1; at < count; at++) this.sum(at, 0, 0, 0);
    }
    return count;
  }

  private varint(at: number): void {
    if (this.signed) this.input.zigzag();
    else this.input.varint();
    this.words[at * 2] = this.input.low;
    this.words[at * 2 + 1] = this.input.high;
  }

  /** Sets value `at` to value `from` plus another. */
  private sum(at: number, from: number, low: number, high: number): void {
    const { words } = this;
    const total = ((words[from * 2] ?? 0) >>> 0) + (low >>> 0);
    words[at * 2 + 1] = (words[from * 2 + 1] ?? 0) + high + (total > 0xffffffff ? 1 : 0);
    words[at * 2] = total;
  }

  private unzigzag(count: number): void {
    const { words } = this;
    for (let at = 0; at < count * 2; at += 2) {
      const low = words[at] ?? 0;
      const high = words[at + 1] ?? 0;
      words[at] = ((low >>> 1) | (high << 31)) ^ -(low & 1);
      words[at + 1] = (high >>> 1) ^ -(low & 1);
    }
  }

  /** Big-endian bit fields. */
  private unpack(words: Int32Array, start: number, end: number, bits: number): void {
    const bytes = this.input.take(Math.ceil(((end - start) * bits) / 8));
    let [next, held, left] = [0, 0, 0];
    for (let at = start; at < end; at++) {
      let low = 0;
      let high = 0;
      for (let needed = bits; needed > 0;) {
        if (left === 0) {
          held = bytes[next++] ?? 0;
          left = 8;
        }
        const size = needed < left ? needed : left;
        left -= size;
        needed -= size;
        high = (high << size) | (low >>> (32 - size));
        low = (low << size) | ((held >> left) & ((1 << size) - 1));
      }
      words[at * 2] = low;
      words[at * 2 + 1] = high;
    }
  }

  private delta(count: number, code: number): void {
    const { words, input } = this;
    this.varint(0);
    input.zigzag();
    const { low, high } = input;
    for (let at = 1; at < (code === 0 ? count : 2); at++) this.sum(at, at - 1, low, high);
    if (code === 0 || count < 3) return;
    this.unpack(words, 2, count, bitsOf(code));
    for (let at = 2; at < count; at++) {
      const stepLow = words[at * 2] ?? 0;
      const stepHigh = words[at * 2 + 1] ?? 0;
      if (high >= 0) this.sum(at, at - 1, stepLow, stepHigh);
      else this.sum(at, at - 1, -stepLow, stepLow === 0 ? -stepHigh : ~stepHigh);
    }
  }

  private patchedBase(count: number, bits: number): void {
    const [third, fourth] = [this.input.byte(), this.input.byte()];
    const [baseBytes, patchBits, gapBits] = [(third >> 5) + 1, bitsOf(third & 31), (fourth >> 5) + 1];
    const stored = BigInt(`0x${this.input.take(baseBytes).toString('hex')}`);
    const magnitude = BigInt.asUintN(baseBytes * 8 - 1, stored);
    const base = magnitude === stored ? magnitude : -magnitude;
    this.unpack(this.words, 0, count, bits);

    const needed = patchBits + gapBits;
    const entryBits = needed <= 24 ? needed : WIDE.find((each) => each >= needed);
    if (entryBits === undefined) throw new RangeError('a patch is over 64 bits wide');
    const patches = new BigUint64Array(fourth & 31);
    this.unpack(new Int32Array(patches.buffer), 0, patches.length, entryBits);
    const values = new BigUint64Array(this.words.buffer);
    let at = 0;
    for (const entry of patches) {
      at += Number(entry >> BigInt(patchBits));
      if (at >= count) throw new RangeError('a patch lies past its run');
      values[at] = (values[at] ?? 0n) | (BigInt.asUintN(patchBits, entry) << BigInt(bits));
    }
    const [low, high] = [Number(BigInt.asIntN(32, base)), Number(base >> 32n)];
    for (at = 0; at < count; at++) this.sum(at, at, low, high);
  }
}

export function integerRuns(input: ByteReader, signed: boolean, version: 1 | 2): Runs<Int32Array> {
  const run = new IntegerRun(input, signed);
  return buffered(
    run.words,
    (count) => new Int32Array(count * 2),
    () => 2 * (version === 1 ? run.version1() : run.version2()),
  );
}
