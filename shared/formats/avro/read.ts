import { crc32 } from 'node:zlib';
import { VectorBuilder } from '../../engine/columnar/builder.js';
import type { Relation } from '../../engine/relation.js';
import { ReadError, UnsupportedFormatError } from '../../errors.js';
import { ByteReader, filePieces } from '../binary/byte-reader.js';
import { sparkCalendar } from '../binary/calendar.js';
import { DECOMPRESSORS, Gathered } from '../binary/compression.js';
import { DecodedFile } from '../binary/decoded-file.js';
import { BlockTooLarge } from '../binary/lz.js';
import { bzip2, xz } from '../binary/stream-codecs.js';
import { type Decoded, type OpenFile, readEach } from '../binary/typed-files.js';
import type { FormatRead } from '../format.js';
import { neededColumns } from '../read/merge-files.js';
import { decoderOf } from './decoders.js';

const BATCH_ROWS = 65_536;
const BATCH_BYTES = 8 << 20;
/** A block is held whole, stored and expanded. Writers end one at about 64 KB unless they are told otherwise. */
const MAX_BLOCK_BYTES = 128 << 20;

async function blockDecoder(
  codec: string,
  uri: string,
): Promise<(block: Buffer) => Buffer | Promise<Buffer>> {
  if (codec === 'bzip2' || codec === 'xz') {
    const expand = await (codec === 'xz' ? xz() : bzip2());
    return async (block) => {
      const out = new Gathered(MAX_BLOCK_BYTES);
      await expand(new ByteReader(block), out.write);
      return out.bytes();
    };
  }
  const known = { null: 'none', deflate: 'deflate', snappy: 'snappy', zstandard: 'zstd' } as const;
  const [, name] = Object.entries(known).find(([own]) => own === codec) ?? [];
  if (!name)
    throw new UnsupportedFormatError(
      `${uri} is compressed with ${codec}. Write it with deflate, snappy or zstandard.`,
    );
  const decompress = await DECOMPRESSORS[name]();
  if (name !== 'snappy') return (block) => decompress(block, MAX_BLOCK_BYTES);
  return (block) => {
    const bytes = decompress(block.subarray(0, -4), MAX_BLOCK_BYTES);
    if (crc32(bytes) !== block.readUInt32BE(block.length - 4))
      throw new RangeError('a block fails its checksum');
    return bytes;
  };
}

function header(input: ByteReader): Map<string, string> {
  if (input.take(4).toString('latin1') !== 'Obj\x01')
    throw new RangeError('it does not start as an Avro file does');
  const entries = new Map<string, string>();
  const text = (): string => input.take(input.signed()).toString();
  for (let count = input.signed(); count !== 0; count = input.signed()) {
    if (count < 0) input.signed();
    for (let left = Math.abs(count); left > 0; left--) entries.set(text(), text());
  }
  return entries;
}

function whyNotHeld(builder: VectorBuilder): string | undefined {
  return builder.unheld ?? builder.children.map(whyNotHeld).find(Boolean);
}

async function decode(request: FormatRead, { handle, size, uri }: OpenFile): Promise<Decoded> {
  const input = new ByteReader(undefined, filePieces(handle.fd, 0, size));
  const metadata = header(input);
  const sync = input.take(16);
  const decompress = await blockDecoder(metadata.get('avro.codec') ?? 'null', uri);
  const decoder = decoderOf(JSON.parse(metadata.get('avro.schema') ?? 'null'), sparkCalendar(metadata));
  const { type } = decoder;
  const all = type.kind === 'struct' ? type.fields : [{ name: 'value', type }];
  const columns = neededColumns(
    all.map((column, place) => ({ ...column, place })),
    request,
  );
  const file = new DecodedFile(request.engine, uri, columns);
  const builder = new VectorBuilder(type);
  const builders = type.kind === 'struct' ? builder.children : [builder];
  let bytes = 0;
  const flush = (): void => {
    const vector = builder.finish();
    const vectors = columns.map(({ place }, at) => {
      const reason = whyNotHeld(builders[place] ?? builder);
      if (reason) file.refuse(at, reason);
      return type.kind === 'struct' ? vector.children[place] : vector;
    });
    file.append(vectors, vector.length);
    bytes = 0;
  };
  while (!input.done) {
    const [count, length] = [input.signed(), input.signed()];
    if (length > size) throw new RangeError('it ends early');
    if (length > MAX_BLOCK_BYTES) throw new BlockTooLarge(MAX_BLOCK_BYTES);
    const stored = input.take(length);
    if (!input.take(16).equals(sync)) throw new RangeError('a block does not end in the sync marker');
    const block = new ByteReader(await decompress(stored));
    if (count < 0 || count > block.bytes.length + BATCH_ROWS)
      throw new RangeError('a block has a wrong row count');
    for (let row = 0; row < count; row++) {
      const start = block.at;
      decoder.read(block, builder);
      if ((bytes += block.at - start) >= BATCH_BYTES || builder.length === BATCH_ROWS) flush();
    }
    if (!block.done) throw new RangeError('a block has more rows than it says');
  }
  flush();
  return { ...file.finish(), names: all.map(({ name }) => name) };
}

export function read(request: FormatRead): Promise<Relation | undefined> {
  return readEach(request, 'Avro', (file) =>
    decode(request, file).catch((cause: unknown) => {
      if (!(cause instanceof BlockTooLarge)) throw cause;
      throw new ReadError(
        `${file.uri} has an Avro block of over ${MAX_BLOCK_BYTES >> 20} MB. Write it in smaller blocks, with a lower sync interval.`,
        { code: 'LIMIT_EXCEEDED', context: { file: file.uri } },
      );
    }),
  );
}
