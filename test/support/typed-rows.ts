// Seeded rows of every type, as JSON Lines, for the formats' round-trip tests.
import fc from 'fast-check';
import { expect } from 'vitest';
import { copy, schema } from '../../shared/index.js';
import { lines, workspace } from './workspace.js';

const integer = (bits: number) =>
  fc.bigInt({ min: -(2n ** BigInt(bits - 1)), max: 2n ** BigInt(bits - 1) - 1n }).map(String);
const decimal = (precision: number, scale: number) =>
  fc
    .bigInt({ min: 1n - 10n ** BigInt(precision), max: 10n ** BigInt(precision) - 1n })
    .map((value) => `${value}e-${scale}`);
const moment = fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
const time = fc
  .tuple(
    fc.oneof(
      moment,
      fc.integer({ min: 0, max: 4e6 }).map((at) => new Date(at * 1000 - 2e9)),
    ),
    fc.integer({ min: 0, max: 999 }),
  )
  .map(([date, micros]) => date.toISOString().slice(0, -1) + String(micros).padStart(3, '0'));
const float = (value: number) => (Object.is(value, -0) ? '-0.0' : String(value));
const orNull = (values) => fc.option(values, { freq: 4 });
const text = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.string(),
  fc.constantFrom('', ' a ', 'a\r\nb', '"', '007', 'null'),
);
const list = (values) => fc.array(orNull(values), { maxLength: 4 });

export const SCALARS = {
  BOOLEAN: fc.boolean(),
  TINYINT: integer(8),
  SMALLINT: integer(16),
  INT: integer(32),
  BIGINT: integer(64),
  FLOAT: fc.float().map(float),
  DOUBLE: fc.double().map(float),
  'DECIMAL(9,2)': decimal(9, 2),
  'DECIMAL(38,10)': decimal(38, 10),
  STRING: text,
  BINARY: fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('base64')),
  DATE: moment.map((date) => date.toISOString().slice(0, 10)),
  TIMESTAMP: time.map((value) => `${value}Z`),
  TIMESTAMP_NTZ: time,
};

export const NESTED = {
  'ARRAY<BIGINT>': list(integer(64)),
  'ARRAY<ARRAY<STRING>>': list(list(text)),
  'MAP<STRING,DECIMAL(9,2)>': fc.dictionary(fc.stringMatching(/^[a-z]{1,3}$/), orNull(decimal(9, 2)), {
    maxKeys: 3,
  }),
  'MAP<INT,BOOLEAN>': fc.dictionary(integer(32), orNull(fc.boolean()), { maxKeys: 3 }),
  'STRUCT<a: INT, b: ARRAY<STRUCT<c: STRING, d: DATE>>>': fc.record({
    a: orNull(integer(32)),
    b: orNull(list(fc.record({ c: orNull(text), d: orNull(SCALARS.DATE) }))),
  }),
};

/** A file of `count` rows with a column of each type, and its DDL. */
export function typedRows(types = { ...SCALARS, ...NESTED }, count = 300, seed = 7) {
  const entries = Object.entries(types);
  const row = fc.record(Object.fromEntries(entries.map(([, values], at) => [`c${at}`, orNull(values)])));
  const content = fc.sample(row, { seed, numRuns: count }).map((each) => JSON.stringify(each));
  return { content: content.join('\n'), ddl: entries.map(([type], at) => `c${at} ${type}`).join(', ') };
}

/** Writes such rows to `name`, and expects the same values and types back. Text formats are told the schema. */
export async function expectRoundTrip(
  name: string,
  { types = undefined, declare = false, writeOptions = {}, options = {}, seed = 7 } = {},
) {
  const { content, ddl } = typedRows(types, 300, seed);
  const space = workspace({ 'in.jsonl': content });
  const [source, target] = [space.path('in.jsonl'), space.path(name)];
  await copy(source, target, { schema: ddl, writeOptions });
  const reading = { options, schema: declare ? ddl : undefined };
  expect(await lines(target, reading)).toEqual(await lines(source, { schema: ddl }));
  expect(await schema(target, reading)).toEqual(await schema(source, { schema: ddl }));
}
