// Decompression in bounded memory, of whole files and of blocks within them. Each codec verifies its checksums.
import type { XXHashAPI } from 'xxhash-wasm';
import { bytesOf } from '../../engine/columnar/vector.js';
import { messageOf } from '../../errors.js';
import type { ByteReader } from './byte-reader.js';

/** Expands all of `input`. `write` may keep the pieces that it gets, and may throw to stop the work. */
export type Expand = (input: ByteReader, write: (piece: Buffer) => void) => void | Promise<void>;

const PIECE_BYTES = 1 << 16;
/** The zstd program has the same limit unless it is given `--memory`. */
const MAX_WINDOW_BYTES = 128 << 20;

let xxhash: Promise<XXHashAPI> | undefined;

/** A frame header after its magic number (RFC 8878, 3.1.1.1). */
function zstdHeader(input: ByteReader): { bytes: Buffer; size?: number; hasChecksum: boolean } {
  const flags = input.byte();
  const isSingleSegment = (flags & 32) !== 0;
  const window = input.take(isSingleSegment ? 0 : 1);
  const dictionary = input.take([0, 1, 2, 4][flags & 3] ?? 0);
  const stated = input.take(flags >> 6 ? 1 << (flags >> 6) : Number(isSingleSegment));
  const size = stated.reduceRight((sum, byte) => sum * 256 + byte, 0) + (stated.length === 2 ? 256 : 0);
  if (dictionary.some(Boolean)) throw new RangeError('it needs a dictionary; compress it without one');
  if ((isSingleSegment ? size : 2 ** (10 + (window.readUInt8() >> 3))) > MAX_WINDOW_BYTES)
    throw new RangeError(`its window is over ${MAX_WINDOW_BYTES >> 20} MB; compress it without --long`);
  return {
    bytes: Buffer.concat([Buffer.of(flags), window, dictionary, stated]),
    size: stated.length > 0 ? size : undefined,
    hasChecksum: (flags & 4) !== 0,
  };
}

/**
 * Node has Zstandard of its own only from version 22. The library verifies neither a frame's size nor its checksum,
 * so it is given one frame at a time.
 */
export async function zstd(): Promise<(...args: Parameters<Expand>) => void> {
  const { Decompress } = await import('fzstd');
  const { default: loadXxhash } = await import('xxhash-wasm');
  const { create64 } = await (xxhash ??= loadXxhash());
  return (input, write) => {
    while (!input.done) {
      const magic = input.take(4);
      if (magic.readUInt32LE() >>> 4 === 0x184d2a5) {
        for (let left = input.take(4).readUInt32LE(); left > 0; left -= PIECE_BYTES)
          input.take(Math.min(left, PIECE_BYTES));
        continue;
      }
      if (magic.readUInt32LE() !== 0xfd2fb528) throw new RangeError('a frame does not start as zstd does');
      const header = zstdHeader(input);
      const hash = header.hasChecksum ? create64() : undefined;
      let size = 0;
      const frame = new Decompress((piece) => {
        size += piece.length;
        hash?.update(piece);
        write(bytesOf(piece));
      });
      frame.push(Buffer.concat([magic, header.bytes]));
      for (let isLast = false; !isLast;) {
        const head = input.take(3);
        const word = head.readUIntLE(0, 3);
        isLast = (word & 1) === 1;
        frame.push(Buffer.concat([head, input.take(((word >> 1) & 3) === 1 ? 1 : word >> 3)]));
      }
      const checksum = input.take(hash ? 4 : 0);
      frame.push(checksum, true);
      if (size !== (header.size ?? size)) throw new RangeError('a frame has another size than it says');
      if (hash && Number(BigInt.asUintN(32, hash.digest())) !== checksum.readUInt32LE())
        throw new RangeError('a frame fails its checksum');
    }
  };
}

export async function bzip2(): Promise<Expand> {
  const { default: Bunzip } = await import('seek-bzip');
  return (input, write) => {
    let [piece, length] = [Buffer.allocUnsafe(PIECE_BYTES), 0];
    const writeByte = (byte: number): void => {
      piece[length++] = byte;
      if (length < PIECE_BYTES) return;
      write(piece);
      [piece, length] = [Buffer.allocUnsafe(PIECE_BYTES), 0];
    };
    // The library's own loop over streams takes the end of any block for the end of the file.
    while (!input.done)
      Bunzip.decode(
        { readByte: () => input.byte(), read: (into, at, count) => input.take(count).copy(into, at) },
        { writeByte },
      );
    write(piece.subarray(0, length));
  };
}

/** What the codes of XZ Embedded's `enum xz_ret` mean. */
const XZ_FAULTS: Record<string, string> = {
  4: 'its dictionary is too large; compress it with the default settings',
  5: 'it does not start as xz does',
  6: 'it has a filter or a SHA-256 check; compress it with the default settings',
  7: 'its data is not valid, or fails its checksum',
  8: 'it ends early',
};

export async function xz(): Promise<Expand> {
  const { XzReadableStream } = (await import('xz-decompress')).default;
  return async (input, write) => {
    const source = new ReadableStream<Uint8Array>({
      pull: (out) => (input.done ? out.close() : out.enqueue(input.take(input.bytes.length - input.at))),
    });
    try {
      for await (const piece of new XzReadableStream(source)) write(bytesOf(piece));
    } catch (cause) {
      const fault = XZ_FAULTS[/error code (\d+)$/.exec(messageOf(cause))?.[1] ?? ''];
      throw fault ? new RangeError(fault, { cause }) : cause;
    }
  };
}
