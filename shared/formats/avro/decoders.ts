// A writer's schema as functions that decode straight into columns, with no object for a record or a 64-bit value.
import * as z from 'zod';
import { VectorBuilder } from '../../engine/columnar/builder.js';
import { NEGATIVE_TIME } from '../../engine/columnar/unheld.js';
import { TIME, TIMESTAMP_NS } from '../../engine/columnar/vector.js';
import { type DataType, MAX_PRECISION, STRING, VOID, decimal } from '../../schema/types.js';
import type { ByteReader } from '../binary/byte-reader.js';
import {
  FIRST_SURE_TIME,
  type SparkCalendar,
  UNSURE_TIME,
  fromHybrid,
  timeFromHybrid,
} from '../binary/calendar.js';

const MAX_DEPTH = 100;
/** Named types can be used many times over, so a short schema can stand for a vast one. */
const MAX_TYPES = 100_000;
/** How many items that take no bytes one block of an array may have. */
const EMPTY_ITEMS = 1024;
const NAMED = ['record', 'error', 'enum', 'fixed'];
const COMPLEX = [...NAMED, 'array', 'map'];

export interface Decoder {
  type: DataType;
  /** Adds one value to the builder. */
  read(input: ByteReader, out: VectorBuilder): void;
}

const definition = z.object({
  type: z.unknown(),
  name: z.string().optional(),
  namespace: z.string().nullish(),
  logicalType: z.string().optional().catch(undefined),
  'connect.type': z.unknown().optional(),
  fields: z.array(z.object({ name: z.string(), type: z.unknown() })).default([]),
  symbols: z.array(z.string()).default([]),
  items: z.unknown().optional(),
  values: z.unknown().optional(),
  size: z.int().nonnegative().default(0),
  precision: z.int().catch(0),
  scale: z.int().catch(0),
});
type Definition = z.output<typeof definition>;

function scalar(type: DataType, write: (input: ByteReader, out: VectorBuilder['data']) => void): Decoder {
  return {
    type,
    read(input, out) {
      write(input, out.data);
      out.next();
    },
  };
}

function copy(input: ByteReader, out: VectorBuilder['data'], size: number): void {
  if (size < 0 || input.at + size > input.bytes.length)
    throw new RangeError('a value is longer than its block');
  out.append(input.bytes, input.at, (input.at += size));
}

const int = (type: DataType, bits = 32): Decoder =>
  scalar(type, (input, out) => {
    input.zigzag();
    if (input.high !== input.low >> (bits - 1) || input.high !== input.low >> 31)
      throw new RangeError('an int is too large');
    out.int32(input.low);
  });

const long = (type: DataType): Decoder =>
  scalar(type, (input, out) => {
    input.zigzag();
    out.int32(input.low);
    out.int32(input.high);
  });

/** `change` gives the value to store, or why there is none. */
const scaled = (type: DataType, change: (value: bigint) => bigint | string): Decoder => ({
  type,
  read(input, out) {
    input.zigzag();
    const value = change(input.big());
    if (typeof value === 'string') return out.refuse(value);
    if (BigInt.asIntN(64, value) !== value) return out.refuse(misfit(input.big()));
    out.data.int64(value);
    out.next();
  },
});

const misfit = (time: bigint): string => `time ${time} does not fit the microseconds that tables hold`;
const timeOfDay = (factor: bigint): Decoder =>
  scaled(TIME, (value) => (value < 0n ? NEGATIVE_TIME : value * factor));
const millis = (type: DataType): Decoder => scaled(type, (value) => value * 1000n);
const text = scalar(STRING, (input, out) => copy(input, out, input.signed()));
const [INSTANT, LOCAL] = [{ kind: 'timestamp' }, { kind: 'timestamp_ntz' }] as const;

/** By type, or by `type logicalType`. A logical type that is not here is read as its base type, as the spec asks. */
const SCALARS = new Map<string, Decoder>([
  ['null', { type: VOID, read: (_, out) => out.null() }],
  ['boolean', scalar({ kind: 'boolean' }, (input, out) => out.byte(input.byte()))],
  ['int', int({ kind: 'integer' })],
  ['int int8', int({ kind: 'byte' }, 8)],
  ['int int16', int({ kind: 'short' }, 16)],
  ['int date', int({ kind: 'date' })],
  ['int time-millis', timeOfDay(1000n)],
  ['long', long({ kind: 'long' })],
  ['long time-micros', timeOfDay(1n)],
  ['long timestamp-millis', millis(INSTANT)],
  ['long timestamp-micros', long(INSTANT)],
  [
    'long timestamp-nanos',
    scaled(INSTANT, (value) => (value % 1000n === 0n ? value / 1000n : misfit(value))),
  ],
  ['long local-timestamp-millis', millis(LOCAL)],
  ['long local-timestamp-micros', long(LOCAL)],
  ['long local-timestamp-nanos', long(TIMESTAMP_NS)],
  ['float', scalar({ kind: 'float' }, (input, out) => copy(input, out, 4))],
  ['double', scalar({ kind: 'double' }, (input, out) => copy(input, out, 8))],
  ['string', text],
]);

/** The same, for a file in the hybrid calendar. */
function hybridScalars(utc: boolean): Map<string, Decoder> {
  const rebased = (micros: bigint): bigint | string => {
    if (micros >= FIRST_SURE_TIME * 1e6) return micros;
    if (!utc) return UNSURE_TIME;
    const seconds = Number((micros - 999_999n) / 1_000_000n);
    return micros + BigInt(timeFromHybrid(seconds) - seconds) * 1_000_000n;
  };
  return new Map([
    ...SCALARS,
    ['int date', scalar({ kind: 'date' }, (input, out) => out.int32(fromHybrid(input.signed())))],
    ['long timestamp-millis', scaled(INSTANT, (value) => rebased(value * 1000n))],
    ['long timestamp-micros', scaled(INSTANT, rebased)],
  ]);
}

const FLOAT_AS_DOUBLE = scalar({ kind: 'double' }, (input, out) =>
  out.append(new Uint8Array(Float64Array.of(input.take(4).readFloatLE()).buffer)),
);

function bytes({ type, size, logicalType, precision, scale }: Definition): Decoder {
  const sizeOf = (input: ByteReader): number => (type === 'fixed' ? size : input.signed());
  if (logicalType === 'uuid' && size === 16) {
    const spelt = (hex: string): string => hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
    return scalar(STRING, (input, out) => out.append(Buffer.from(spelt(input.take(16).toString('hex')))));
  }
  if (logicalType !== 'decimal' || precision < 1 || scale < 0 || scale > precision)
    return scalar({ kind: 'binary' }, (input, out) => copy(input, out, sizeOf(input)));
  const digits = Math.min(precision, MAX_PRECISION);
  const [limit, reason] = [10n ** BigInt(digits), `it has a decimal of over ${digits} digits`];
  return {
    type: decimal(digits, Math.min(scale, digits)),
    read(input, out) {
      const raw = input.take(sizeOf(input));
      const value = BigInt.asIntN(raw.length * 8, BigInt(`0x0${raw.toString('hex')}`));
      if (scale > digits || value >= limit || value <= -limit) return out.refuse(reason);
      out.data.int128(value);
      out.next();
    },
  };
}

function readParts(parts: readonly Decoder[], input: ByteReader, out: VectorBuilder): void {
  for (let at = 0; at < parts.length; at++) parts[at]?.read(input, out.children[at] ?? out);
}

/** A record within itself, which a table cannot hold. It is decoded only to find where the next value starts. */
function recurring(reason: string, parts: readonly Decoder[]): Decoder {
  let [depth, discard]: [number, VectorBuilder | undefined] = [0, undefined];
  return {
    type: STRING,
    read(input, out) {
      discard ??= new VectorBuilder({
        kind: 'struct',
        fields: parts.map(({ type }) => ({ name: '', type })),
      });
      depth++;
      readParts(parts, input, discard);
      if (--depth === 0) discard.finish();
      out.refuse(reason);
    },
  };
}

/** An array of one part, or a map of two. */
function repeated(type: DataType, parts: Decoder[]): Decoder {
  return {
    type,
    read(input, out) {
      for (let count = input.signed(); count !== 0; count = input.signed()) {
        if (count < 0) input.signed();
        if (Math.abs(count) > input.bytes.length - input.at + EMPTY_ITEMS)
          throw new RangeError('a list is longer than its block');
        for (let left = Math.abs(count); left > 0; left--) readParts(parts, input, out);
      }
      out.next();
    },
  };
}

/** As in Spark: null and one type is that type, two sizes of number are the larger, and the rest are structs. */
function union(branches: Decoder[]): Decoder {
  const present = branches.filter(({ type }) => type.kind !== 'void');
  const kinds = present
    .map(({ type }) => type.kind)
    .sort()
    .join();
  const wider =
    kinds === 'integer,long'
      ? long({ kind: 'long' })
      : kinds === 'double,float'
        ? FLOAT_AS_DOUBLE
        : undefined;
  const pick = (from: Decoder[], input: ByteReader): Decoder => {
    const branch = from[input.signed()];
    if (branch) return branch;
    throw new RangeError('a union has no such branch');
  };
  if (present.length < 2 || wider) {
    const own = branches.map((each) =>
      wider && ['integer', 'float'].includes(each.type.kind) ? wider : each,
    );
    return {
      type: (wider ?? present[0])?.type ?? VOID,
      read: (input, out) => pick(own, input).read(input, out),
    };
  }
  return {
    type: { kind: 'struct', fields: present.map(({ type }, at) => ({ name: `member${at}`, type })) },
    read(input, out) {
      const branch = pick(branches, input);
      const chosen = present.indexOf(branch);
      if (chosen < 0) return out.null();
      out.children.forEach((child, at) => (at === chosen ? branch.read(input, child) : child.null()));
      out.next();
    },
  };
}

/** The decoder for a parsed Avro schema. */
export function decoderOf(root: unknown, spark?: SparkCalendar): Decoder {
  const scalars = spark?.hybrid ? hybridScalars(spark.utc) : SCALARS;
  const named = new Map<string, { own: Definition; space: string }>();
  /** The records that are being compiled, each with the list that its fields' decoders will be in. */
  const open = new Map<string, Decoder[]>();
  let types = 0;

  function record(own: Definition, space: string, depth: number): Decoder & { parts?: Decoder[] } {
    const id = `${space}.${own.name}`;
    const outer = open.get(id);
    if (outer) return recurring(`record ${own.name} contains itself`, outer);
    const parts: Decoder[] = [];
    open.set(id, parts);
    for (const field of own.fields) parts.push(compile(field.type, space, depth + 1));
    open.delete(id);
    return {
      parts,
      type: {
        kind: 'struct',
        fields: own.fields.map(({ name }, at) => ({ name, type: parts[at]?.type ?? VOID })),
      },
      read(input, out) {
        readParts(parts, input, out);
        out.next();
      },
    };
  }

  function compile(schema: unknown, outer: string, depth: number): Decoder & { parts?: Decoder[] } {
    if (depth > MAX_DEPTH || ++types > MAX_TYPES)
      throw new RangeError(`its schema is over ${MAX_DEPTH} levels deep or has over ${MAX_TYPES} types`);
    if (Array.isArray(schema)) return union(schema.map((branch) => compile(branch, outer, depth + 1)));
    const given = definition.safeParse(typeof schema === 'string' ? { type: schema } : schema).data;
    if (!given) throw new RangeError('its schema is not valid');
    if (typeof given.type !== 'string') return compile(given.type, outer, depth + 1);
    // A record may be named "array" or "record", so only a bare word can mean it.
    const defines = typeof schema !== 'string' && COMPLEX.includes(given.type);
    const known = defines
      ? undefined
      : (named.get(`${outer}.${given.type}`) ?? named.get(given.type) ?? named.get(`.${given.type}`));
    const own = known?.own ?? given;
    const dot = own.name?.lastIndexOf('.') ?? -1;
    const space = known?.space ?? (dot >= 0 ? (own.name?.slice(0, dot) ?? '') : (own.namespace ?? outer));
    if (defines && own.name !== undefined && NAMED.includes(given.type))
      named.set(`${space}.${own.name.slice(dot + 1)}`, { own, space });
    switch (own.type) {
      case 'record':
      case 'error':
        return record(own, space, depth);
      case 'array': {
        const item = compile(own.items, outer, depth + 1);
        const [key, value, more] = item.parts ?? [];
        return own.logicalType === 'map' && key && value && !more
          ? repeated({ kind: 'map', key: key.type, value: value.type }, [key, value])
          : repeated({ kind: 'array', element: item.type }, [item]);
      }
      case 'map': {
        const value = compile(own.values, outer, depth + 1);
        return repeated({ kind: 'map', key: STRING, value: value.type }, [text, value]);
      }
      case 'enum': {
        const symbols = own.symbols.map((symbol) => Buffer.from(symbol));
        return scalar(STRING, (input, out) => {
          const symbol = symbols[input.signed()];
          if (!symbol) throw new RangeError(`enum ${own.name} has no such symbol`);
          out.append(symbol);
        });
      }
      case 'bytes':
      case 'fixed':
        return bytes(own);
      default: {
        const found =
          scalars.get(`${given.type} ${own.logicalType ?? String(own['connect.type'])}`) ??
          scalars.get(given.type);
        if (found) return found;
        throw new RangeError(`its schema names the unknown type "${given.type}"`);
      }
    }
  }
  return compile(root, '', 0);
}
