import { readFileSync, renameSync } from 'node:fs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { copy, schema } from '../../../shared/index.js';
import { NESTED, SCALARS, expectRoundTrip } from '../../support/typed-rows.js';
import { rows, workspace } from '../../support/workspace.js';

it.each([
  ['a.parquet', {}],
  ['a.arrow', {}],
  ['a.arrows', {}],
  ['a.avro', { compression: 'snappy' }],
  ['a.orc', { compression: 'zlib', stripeRows: 70 }],
])('%s keeps every type and value (%j)', (name, writeOptions) => expectRoundTrip(name, { writeOptions }));

it.each([
  ['a.avro', 'deflate'],
  ['a.avro', 'zstd'],
  ['a.avro', 'none'],
  ['a.orc', 'snappy'],
  ['a.orc', 'zstd'],
  ['a.orc', 'none'],
])('%s with %s', (name, compression) => {
  const types = { BIGINT: SCALARS.BIGINT, STRING: SCALARS.STRING, INT: fc.constantFrom('1', '2') };
  return expectRoundTrip(name, { types, writeOptions: { compression }, seed: compression.length });
});

it('JSON keeps every type and value', () => expectRoundTrip('a.json', { declare: true }));

it.each(['a.csv', 'a.tsv'])('%s keeps every scalar type and value', (name) => {
  // Empty binary and NULL have one spelling.
  return expectRoundTrip(name, {
    declare: true,
    types: { ...SCALARS, BINARY: SCALARS.BINARY.filter(Boolean) },
  });
});

it('XML keeps every type, but for empty lists and control characters', () => {
  const spellable = (value) => !/\\u00[01]|\\[bf]|[\ufffe\uffff]|\[]|\{}/.test(JSON.stringify(value));
  const types = Object.entries({ ...SCALARS, ...NESTED }).map(([type, values]) => [
    type,
    values.filter(spellable),
  ]);
  return expectRoundTrip('a.xml', { declare: true, types: Object.fromEntries(types) });
});

it.each(['avro', 'orc', 'arrow', 'arrows'])(
  '%s keeps its columns without rows, is known by content, and repeats its bytes',
  async (to) => {
    const space = workspace({ 'a.csv': 'id,name\n1,a\n' });
    for (const name of ['b', 'c'])
      await copy(space.path('a.csv'), space.path(`${name}.${to}`), { where: 'id > 1' });
    expect(readFileSync(space.path(`b.${to}`))).toEqual(readFileSync(space.path(`c.${to}`)));
    renameSync(space.path(`b.${to}`), space.path('unnamed'));
    expect((await schema(space.path('unnamed'))).map(({ type }) => type)).toEqual(['BIGINT', 'STRING']);
  },
);

it.each(['avro', 'orc'])('%s files of different columns meet by name', async (to) => {
  const space = workspace({ 'a.csv': 'id,a\n1,x\n', 'b.csv': 'b,id\ny,2.5\n' });
  for (const name of ['a', 'b']) await copy(space.path(`${name}.csv`), space.path(`all/${name}.${to}`));
  expect(await rows(space.path('all'))).toEqual([
    { id: 1, a: 'x', b: null },
    { id: 2.5, a: null, b: 'y' },
  ]);
});

it('ORC skips the stripes that a filter rules out', async () => {
  const space = workspace({ 'a.csv': 'x\n1\n' });
  const sql =
    "SELECT id, 'k' || (100 + id) AS k, DATE '2025-01-01' + id::INT AS day, nullif(id // 10, 3) AS n FROM range(50) t(id)";
  await copy(space.path('a.csv'), space.path('a.orc'), { sql, writeOptions: { stripeRows: 10 } });
  for (const [where, stripes, count] of [
    ['id BETWEEN 19 AND 20', 2, 2],
    ["k = 'k149'", 1, 1],
    ["day < '2025-01-02'", 1, 1],
    ['n IS NULL', 1, 10],
    ['id > 99', 0, 0],
    ['id % 25 = 0', 5, 2],
  ]) {
    const messages = [];
    const found = await rows(space.path('a.orc'), {
      where,
      columns: ['k'],
      log: ({ message }) => messages.push(message),
    });
    expect([where, found.length, messages]).toEqual([
      where,
      count,
      [expect.stringContaining(`reading ${stripes} of 5`)],
    ]);
  }
});

it.each([
  ['a.avro', 'a b\n1\n', '"a b" cannot be one'],
  ['a.xml', 'a b\n1\n', '"a b" cannot be the name'],
  ['a.xml', 'a\nx\x01\n', 'has a control character'],
])('%s refuses %j', async (name, content, message) => {
  const space = workspace({ 'in.csv': content });
  await expect(copy(space.path('in.csv'), space.path(name))).rejects.toThrow(message);
  expect(space.files()).toEqual(['in.csv']);
});
