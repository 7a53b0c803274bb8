import { brotliDecompressSync, deflateRawSync, inflateRawSync } from 'node:zlib';
import { bytesOf } from '../../engine/columnar/vector.js';
import { lz4Block, lz4Frame, lzo } from './lz.js';

/** The most that one compressed block of a binary format may expand to. */
export const MAX_BLOCK_BYTES = 512 << 20;

export type Decompress = (bytes: Buffer, limit: number) => Buffer;
export type Compress = (bytes: Buffer) => Uint8Array;

/** The memory that a Zstandard frame asks for: its window, or all its content (RFC 8878, 3.1.1.1). */
function zstdWindow(frame: Buffer): number {
  const flags = frame.readUInt8(4);
  if (!(flags & 32)) return 2 ** (10 + (frame.readUInt8(5) >> 3));
  return frame.readUIntLE(5 + ([0, 1, 2, 4][flags & 3] ?? 0), Math.min(6, 1 << (flags >> 6)));
}

export const DECOMPRESSORS = {
  none: async () => (bytes) => bytes,
  deflate: async () => (bytes, limit) =>
    inflateRawSync(bytes, { maxOutputLength: limit, chunkSize: 1 << 18 }),
  brotli: async () => (bytes, limit) => brotliDecompressSync(bytes, { maxOutputLength: limit }),
  lz4: async () => lz4Block,
  lz4Frame: async () => lz4Frame,
  lzo: async () => lzo,
  async snappy() {
    const { uncompress } = (await import('snappyjs')).default;
    return (bytes, limit) => bytesOf(uncompress(bytes, limit));
  },
  // Node has Zstandard of its own only from version 22.
  async zstd() {
    const { Decompress } = await import('fzstd');
    return (bytes, limit) => {
      if (zstdWindow(bytes) > Math.max(limit, 128 << 20))
        throw new RangeError(`a block expands past ${limit} bytes`);
      const pieces: Buffer[] = [];
      let size = 0;
      new Decompress((piece) => {
        if ((size += piece.length) > limit) throw new RangeError(`a block expands past ${limit} bytes`);
        pieces.push(bytesOf(piece));
      }).push(bytes, true);
      return Buffer.concat(pieces);
    };
  },
} satisfies Record<string, () => Promise<Decompress>>;

export const COMPRESSORS = {
  none: async () => (bytes) => bytes,
  deflate: async () => (bytes) => deflateRawSync(bytes),
  snappy: async () => (await import('snappyjs')).default.compress,
  async zstd() {
    const zstd = await (await import('@hpcc-js/wasm-zstd')).Zstd.load();
    return (bytes) => zstd.compress(bytes);
  },
} satisfies Record<string, () => Promise<Compress>>;
