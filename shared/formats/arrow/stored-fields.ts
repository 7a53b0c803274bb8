// Arrow's Schema.fbs, without the library: it is slow to load, and refuses a whole schema for one type that it lacks.
import type { Meaning } from '../binary/meanings.js';
import type { FlatTable } from './flat-table.js';

/** The members of `union Type`, by their number. */
const TYPES =
  `NONE Null Int FloatingPoint Binary Utf8 Bool Decimal Date Time Timestamp Interval List Struct Union
  FixedSizeBinary FixedSizeList Map Duration LargeBinary LargeUtf8 LargeList RunEndEncoded BinaryView Utf8View ListView
  LargeListView`.split(/\s+/);
const FIELD = { name: 0, typeId: 2, type: 3, dictionary: 4, children: 5, metadata: 6 };
const MAX_DEPTH = 100;
/** Tables can share their children, so a short schema can stand for a vast one. */
const MAX_FIELDS = 100_000;

export interface StoredField {
  name: string;
  type: string;
  /** The id of its dictionary, if batches hold only indexes. */
  dictionary?: number;
  children: StoredField[];
  table: FlatTable;
}

export function keyValues(owner: FlatTable, field: number): Map<string, string> {
  return new Map(owner.tables(field).map((pair) => [pair.text(0), pair.text(1)]));
}

export function storedFields(schema: FlatTable): StoredField[] {
  let count = 0;
  function field(table: FlatTable, depth: number): StoredField {
    if (depth > MAX_DEPTH || ++count > MAX_FIELDS)
      throw new RangeError(`its schema is over ${MAX_DEPTH} levels deep or has over ${MAX_FIELDS} fields`);
    const type = TYPES[table.number(FIELD.typeId, 1)];
    if (type === undefined || type === 'NONE') throw new RangeError('its schema has an unknown type');
    return {
      name: table.text(FIELD.name),
      type,
      dictionary: table.table(FIELD.dictionary)?.number(0, 8),
      children: table.tables(FIELD.children).map((child) => field(child, depth + 1)),
      table,
    };
  }
  return schema.tables(1).map((table) => field(table, 0));
}

/** A field and all that are within it, in the order of a batch's nodes. */
export function flattened(field: StoredField): StoredField[] {
  return [field, ...field.children.flatMap(flattened)];
}

/** The settings of a field's type, such as the unit of a `Duration`. */
export function typeTable({ table }: StoredField): FlatTable | undefined {
  return table.table(FIELD.type);
}

function meaningOf(field: StoredField): Meaning | undefined {
  const own = typeTable(field);
  if (field.type === 'Duration') {
    const unit = 1000 ** (3 - ((own?.number(0, 2, 1) ?? 1) & 3));
    return { kind: 'duration', nanoseconds: unit, unit };
  }
  if (field.type !== 'Int') return undefined;
  if (own?.number(0, 4) === 128) return { kind: 'int128', isSigned: own.number(1, 1) !== 0 };
  const metadata = keyValues(field.table, FIELD.metadata);
  if (metadata.get('ARROW:extension:name') !== 'pandas.period') return undefined;
  const frequency = /"freq": *"([^"]*)"/.exec(metadata.get('ARROW:extension:metadata') ?? '')?.[1] ?? '';
  return { kind: 'period', frequency };
}

/** An item for each scalar in a field, in order. */
export function meaningsOf(field: StoredField): (Meaning | undefined)[] {
  return flattened(field)
    .filter(({ children }) => children.length === 0)
    .map(meaningOf);
}

/** Rewrites each integer of 128 bits, which Polars has and the format does not, as 16 bytes. Both tables start with a width. */
export function storeInt128AsBytes(field: StoredField): void {
  for (const each of flattened(field)) {
    const [id, width] = [each.table.place(FIELD.typeId), typeTable(each)?.place(0)];
    if (meaningOf(each)?.kind !== 'int128' || id === undefined || width === undefined) continue;
    each.table.bytes[id] = TYPES.indexOf('FixedSizeBinary');
    each.table.bytes.writeInt32LE(16, width);
  }
}
