import { TIMESTAMP_NS } from '../../engine/columnar/vector.js';
import { type DataType, MAX_PRECISION, STRING, decimal } from '../../schema/types.js';
import type { Message } from './protobuf.js';

/** By their number in a file. */
export const KINDS =
  'boolean byte short integer long float double string binary timestamp_ntz array map struct union decimal date varchar char timestamp'.split(
    ' ',
  );
export const STREAM = { present: 0, data: 1, length: 2, dictionary: 3, secondary: 5 } as const;
export const CODECS = ['none', 'deflate', 'snappy', 'lzo', 'lz4', 'zstd', 'brotli'] as const;
/** Timestamps count seconds from the start of 2015. */
export const EPOCH_SECONDS = 1_420_070_400;
/** Where Spark notes a type that ORC lacks. */
export const SPARK_TYPE = 'spark.sql.catalyst.type';

const MAX_DEPTH = 100;
/** Hive 0.11 gave decimals no precision or scale. */
const OPEN_DECIMAL = decimal(MAX_PRECISION, 18);
const PLAIN = [
  'boolean',
  'byte',
  'short',
  'integer',
  'long',
  'float',
  'double',
  'string',
  'binary',
  'date',
  'timestamp',
  'timestamp_ntz',
] as const;

/** One column of a file, nested ones included. */
export interface OrcColumn {
  id: number;
  /** How it is stored. */
  kind: string;
  /** What it is read as. */
  type: DataType;
  children: OrcColumn[];
  /** Why a table cannot hold it, or a column within it. */
  unheld?: string;
}

export interface Reading {
  /** Spark stores instants in the type that others use for wall-clock times. */
  fromSpark: boolean;
  /** The timestamp columns that have digits past the microsecond. */
  nanoseconds: ReadonlySet<number>;
}

function typeOf(
  own: Message,
  kind: string,
  children: OrcColumn[],
  { fromSpark }: Reading,
): DataType | undefined {
  const [first, second] = children.map(({ type }) => type);
  const names = own.texts(3);
  const sparkType = own
    .messages(7)
    .find((pair) => pair.texts(1)[0] === SPARK_TYPE)
    ?.texts(2)[0];
  if (kind === 'struct' && names.length === children.length)
    return { kind, fields: children.map(({ type }, at) => ({ name: names[at] ?? '', type })) };
  if (kind === 'union' && first) {
    const members = children.map(({ type }, at) => ({ name: `member${at}`, type }));
    return { kind: 'struct', fields: [{ name: 'tag', type: { kind: 'integer' } }, ...members] };
  }
  if (kind === 'array' && first && !second) return { kind, element: first };
  if (kind === 'map' && first && second && children.length === 2) return { kind, key: first, value: second };
  if (!first) {
    const [precision, scale] = [own.number(5), own.number(6)];
    if (kind === 'decimal' && precision === 0) return OPEN_DECIMAL;
    if (kind === 'decimal' && precision <= MAX_PRECISION && scale <= precision)
      return decimal(precision, scale);
    if (kind === 'varchar' || kind === 'char') return STRING;
    if (kind === 'long' && sparkType === 'timestamp_ntz') return { kind: sparkType };
    if (kind === 'timestamp_ntz' && fromSpark) return { kind: 'timestamp' };
    const plain = PLAIN.find((each) => each === kind);
    return plain && { kind: plain };
  }
  throw new RangeError(`it has a type (${kind}) that is unknown or not valid`);
}

/** The footer's flat list of types as a tree. The list is in pre-order, so it can hold no cycle. */
export function columnTree(types: readonly Message[], reading: Reading): OrcColumn {
  let next = 0;
  function column(id: number, depth: number): OrcColumn {
    const own = types[id];
    if (!own || id !== next++) throw new RangeError('its types are out of order');
    if (depth > MAX_DEPTH) throw new RangeError(`its types are nested deeper than ${MAX_DEPTH} levels`);
    const kind = KINDS[own.number(1)] ?? String(own.number(1));
    const children = own.numbers(2).map((child) => column(child, depth + 1));
    const type = reading.nanoseconds.has(id) ? TIMESTAMP_NS : typeOf(own, kind, children, reading);
    if (!type)
      return {
        id,
        kind,
        children,
        type: STRING,
        unheld: `it has an ORC type (${kind}) that is unknown or too wide`,
      };
    return { id, kind, children, type, unheld: children.find(({ unheld }) => unheld)?.unheld };
  }
  return column(0, 0);
}
