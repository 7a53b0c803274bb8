import { type ZlibOptions, brotliDecompressSync, deflateRawSync, inflateRawSync } from 'node:zlib';
import { bytesOf } from '../../engine/columnar/vector.js';
import { codeOf } from '../../errors.js';
import { ByteReader } from './byte-reader.js';
import { BlockTooLarge, lz4Block, lz4Frame, lzo } from './lz.js';
import { zstd } from './stream-codecs.js';

export type Decompress = (bytes: Buffer, limit: number) => Buffer;
export type Compress = (bytes: Buffer) => Uint8Array;

/** zlib has an error of its own for the limit. */
function limited(expand: (bytes: Buffer, options: ZlibOptions) => Buffer): Decompress {
  return (bytes, limit) => {
    try {
      return expand(bytes, { maxOutputLength: limit, chunkSize: 1 << 18 });
    } catch (error) {
      throw codeOf(error) === 'ERR_BUFFER_TOO_LARGE' ? new BlockTooLarge(limit) : error;
    }
  };
}

/** Gathers what a streaming codec writes. */
export class Gathered {
  private readonly pieces: Buffer[] = [];
  private size = 0;

  constructor(private readonly limit: number) {}

  readonly write = (piece: Buffer): void => {
    if ((this.size += piece.length) > this.limit) throw new BlockTooLarge(this.limit);
    this.pieces.push(piece);
  };

  bytes(): Buffer {
    return Buffer.concat(this.pieces);
  }
}

export const DECOMPRESSORS = {
  none: async () => (bytes) => bytes,
  deflate: async () => limited(inflateRawSync),
  brotli: async () => limited(brotliDecompressSync),
  lz4: async () => lz4Block,
  lz4Frame: async () => lz4Frame,
  lzo: async () => lzo,
  async snappy() {
    const { uncompress } = (await import('snappyjs')).default;
    return (bytes, limit) => {
      const size = new ByteReader(bytes);
      size.varint();
      if (size.low >>> 0 > limit) throw new BlockTooLarge(limit);
      return bytesOf(uncompress(bytes, limit));
    };
  },
  async zstd() {
    const expand = await zstd();
    return (bytes, limit) => {
      const out = new Gathered(limit);
      expand(new ByteReader(bytes), out.write);
      return out.bytes();
    };
  },
} satisfies Record<string, () => Promise<Decompress>>;

export const COMPRESSORS = {
  none: async () => (bytes) => bytes,
  deflate: async () => (bytes) => deflateRawSync(bytes),
  snappy: async () => (await import('snappyjs')).default.compress,
  async zstd() {
    const library = await (await import('@hpcc-js/wasm-zstd')).Zstd.load();
    return (bytes) => library.compress(bytes);
  },
} satisfies Record<string, () => Promise<Compress>>;
