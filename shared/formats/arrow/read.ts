import { CompressionType, type Data, type Field, RecordBatchReader, compressionRegistry } from 'apache-arrow';
import { arrowType } from '../../engine/columnar/arrow-types.js';
import { toVector } from '../../engine/columnar/from-arrow.js';
import { Unheld } from '../../engine/columnar/unheld.js';
import { bytesOf } from '../../engine/columnar/vector.js';
import { identifier } from '../../engine/quote.js';
import { type Relation, project } from '../../engine/relation.js';
import { STRING } from '../../schema/types.js';
import { DECOMPRESSORS } from '../binary/compression.js';
import { type DecodedColumn, DecodedFile } from '../binary/decoded-file.js';
import {
  type Meaning,
  type RangeIndex,
  asMeant,
  pandasMeanings,
  usableIndex,
  inNanoseconds,
} from '../binary/meanings.js';
import { type Decoded, type OpenFile, readEach } from '../binary/typed-files.js';
import type { FormatRead } from '../format.js';
import { neededColumns } from '../read/merge-files.js';
import { type Stream, streamsOf } from './messages.js';
import { maxBatchBytes, narrowed } from './narrow.js';
import { type StoredField, flattened, keyValues, meaningsOf, storedFields } from './stored-fields.js';

/** A large batch is converted in slices, since a value can take many times its stored size on the way. */
const SLICE_ROWS = 65_536;
const UNHELD_TYPES = ['Union', 'Interval', 'RunEndEncoded', 'ListView', 'LargeListView'];

/** The library leaves codecs to its user. One that the application has registered stays. */
async function registerCodecs(): Promise<void> {
  for (const [type, name] of [
    [CompressionType.LZ4_FRAME, 'lz4Frame'],
    [CompressionType.ZSTD, 'zstd'],
  ] as const) {
    const decompress = await DECOMPRESSORS[name]();
    const decode = (bytes: Uint8Array): Uint8Array => {
      const expanded = decompress(bytesOf(bytes), maxBatchBytes());
      // A copy starts on a boundary that suits any typed array.
      return expanded.byteOffset % 8 === 0 ? expanded : new Uint8Array(expanded);
    };
    if (!compressionRegistry.get(type)?.decode)
      compressionRegistry.set(type, { ...compressionRegistry.get(type), decode });
  }
}

function unheldType(field: StoredField): string | undefined {
  return flattened(field).find(({ type }) => UNHELD_TYPES.includes(type))?.type;
}

/** `decoded` is the library's own form of the field, if it was given it. */
function columnOf(stored: StoredField, decoded: Field | undefined): DecodedColumn {
  const { name } = stored;
  if (!decoded) return { name, type: STRING, unheld: `it has the Arrow type ${unheldType(stored)}` };
  try {
    return { name, type: arrowType(decoded.type) };
  } catch (error) {
    if (!(error instanceof Unheld)) throw error;
    return { name, type: STRING, unheld: error.message };
  }
}

function append(out: DecodedFile, columns: DecodedColumn[], parts: (Data | undefined)[], rows: number): void {
  const vectors = columns.map(({ name, type }, at) => {
    const part = parts[at];
    try {
      return part && out.isHeld(at) ? toVector(part, type) : undefined;
    } catch (cause) {
      if (cause instanceof Unheld) return void out.refuse(at, cause.message);
      throw cause instanceof RangeError
        ? new RangeError(`in column "${name}", ${cause.message}`, { cause })
        : cause;
    }
  });
  out.append(vectors, rows);
}

/** What the streams of one file have given so far. */
interface Progress {
  out: DecodedFile;
  /** Equal for streams of the same columns. */
  layout: string;
  names: string[];
  meanings: Map<string, (Meaning | undefined)[]>;
  index: RangeIndex | undefined;
}

function addStream(
  request: FormatRead,
  file: OpenFile,
  stream: Stream,
  before?: Progress,
): Progress | undefined {
  const { header } = stream.schema;
  if (header.number(0, 2) !== 0) throw new RangeError('it is big-endian');
  const fields = storedFields(header);
  const needed = neededColumns(fields, request);
  const meanings = needed.map((field) => inNanoseconds(meaningsOf(field)));
  const { index } = pandasMeanings(keyValues(header, 2).get('pandas'));
  const kept = needed.filter((field) => unheldType(field) === undefined);
  const reader = RecordBatchReader.from(narrowed(file, stream, fields, kept)).open();
  const positions = new Map(kept.map((field, at) => [field, at]));
  const places = needed.map((field) => positions.get(field) ?? -1);
  const columns = needed.map((field, at) => columnOf(field, reader.schema.fields[places[at] ?? -1]));
  const names = fields.map(({ name }) => name);
  const layout = JSON.stringify([names, columns, meanings]);
  if (before && before.layout !== layout)
    throw new RangeError('it joins streams of different columns; keep each in a file of its own');
  const out =
    before?.out ?? (columns.length > 0 ? new DecodedFile(request.engine, file.uri, columns) : undefined);
  for (const { data, numRows } of reader) {
    const parts = places.map((place) => data.children[place]);
    for (let start = 0; out && start < numRows; start += SLICE_ROWS) {
      const rows = Math.min(SLICE_ROWS, numRows - start);
      append(out, columns, rows === numRows ? parts : parts.map((part) => part?.slice(start, rows)), rows);
    }
  }
  return (
    before ??
    (out && {
      out,
      layout,
      names,
      index,
      meanings: new Map(needed.map(({ name }, at) => [name, meanings[at] ?? []])),
    })
  );
}

function decode(request: FormatRead, file: OpenFile): Decoded | undefined {
  const { uri } = file;
  const warn = (message: string): void => request.log.warn(message);
  const onMissingEnd = (): void =>
    warn(`${uri} lacks the marker that ends an Arrow stream, so it may be cut off.`);
  let [streams, found]: [number, Progress | undefined] = [0, undefined];
  for (const stream of streamsOf(file, onMissingEnd)) {
    streams++;
    found = addStream(request, file, stream, found);
  }
  if (streams === 0) throw new RangeError('it has no schema');
  if (!found) return undefined;
  const { names, meanings } = found;
  const stored = found.out.finish();
  const columns = stored.columns.map((column) =>
    asMeant(column, identifier(column.name), meanings.get(column.name) ?? [], uri, request.units),
  );
  const index = usableIndex(found.index, { uri, names, rows: stored.rows ?? 0 }, warn);
  if (!index) return { ...project(stored, columns), names };
  const sql = `CAST(${index.start} + ${index.step} * (row_number() OVER () - 1) AS BIGINT)`;
  return {
    ...project(stored, [...columns, { name: index.name, type: { kind: 'long' }, sql }]),
    names: [...names, index.name],
  };
}

export async function read(request: FormatRead): Promise<Relation | undefined> {
  await registerCodecs();
  return readEach(request, 'Arrow', async (file) => decode(request, file));
}
