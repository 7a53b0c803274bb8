import { describe, expect, test } from 'vitest';
import { copy } from '../../../shared/library/copy.js';
import { tableDetail } from '../../../shared/library/table.js';
import { formatDdl } from '../../../shared/schema/ddl.js';
import { parseFilter } from '../../../shared/sql/parse-filter.js';
import { deleteWhere, setProperties } from '../../../shared/tables/delta/maintain/alter.js';
import { sorted, workspace } from '../../support/workspace.js';
import { lake, pausedBeforeCommit } from './lake.js';

const values = (names: string, rows: string) => `FROM (VALUES ${rows}) t(${names})`;
const paths = (files) => files.map((file) => file.path);

describe('modes', () => {
  test('append, ignore, error and overwrite', async () => {
    const t = await lake();
    await t.write('SELECT 1 k', { mode: 'error' });
    await t.write('SELECT 2 k');
    expect(await t.write('SELECT 3 k', { mode: 'ignore' })).toMatchObject({ skipped: true, version: 1 });
    await expect(t.write('SELECT 3 k', { mode: 'error' })).rejects.toMatchObject({ code: 'TARGET_EXISTS' });
    await t.write('SELECT 4 k', { mode: 'overwrite' });
    expect(await t.rows()).toEqual([{ k: 4 }]);
    expect(await t.rows({ version: 1 })).toEqual([{ k: 1 }, { k: 2 }]);
  });

  test('one app id writes versions 5, 5 and 4: only the first lands', async () => {
    const t = await lake();
    for (const [k, version] of [5, 5, 4].entries())
      await t.write(`SELECT ${k} k`, { loads: [{ id: 'a', version }] });
    expect(await t.rows()).toEqual([{ k: 0 }]);
  });

  test.each([[[]], [['k']]])(
    'replace_where k = 1 keeps 2 and NULL, partitioned by %j',
    async (partitionBy) => {
      const t = await lake();
      await t.write(values('k, v', "(1, 'old'), (2, 'old'), (NULL, 'old')"), { partitionBy });
      await t.write("SELECT 1 k, 'new' v", { replaceWhere: 'k = 1' });
      expect(await t.rows()).toEqual([
        { k: 1, v: 'new' },
        { k: 2, v: 'old' },
        { k: null, v: 'old' },
      ]);
      for (const k of ['2', 'NULL'])
        await expect(t.write(`SELECT ${k} k, 'x' v`, { replaceWhere: 'k = 1' })).rejects.toThrow(
          /outside "replace_where"/,
        );
      expect((await t.snapshot()).version).toBe(1);
    },
  );

  test('rows that a join drops are not held to replace_where', async () => {
    const t = await lake();
    await t.write('SELECT k, 0 v FROM range(9) a(k) JOIN range(2) b(j) ON k + 0 = j * j', {
      replaceWhere: 'k < 2',
    });
    expect(await t.rows()).toHaveLength(2);
  });

  test('a dynamic overwrite replaces only the partitions that it has', async () => {
    const t = await lake();
    await t.write(values('p, v', '(1, 0), (2, 0), (NULL, 0)'), { partitionBy: ['p'] });
    const dynamic = { mode: 'overwrite', partitionOverwriteMode: 'dynamic' } as const;
    await t.write(values('p, v', '(2, 1), (NULL, 1)'), dynamic);
    await t.write('SELECT 1 p, 1 v WHERE false', dynamic);
    expect(await t.rows()).toEqual([
      { p: 1, v: 0 },
      { p: 2, v: 1 },
      { p: null, v: 1 },
    ]);
  });

  test('delete rewrites only files with a matching row', async () => {
    const t = await lake();
    await t.write(values('k', '(1), (9)'));
    const untouched = paths(await t.files());
    await t.write(values('k', '(4), (5), (NULL)'));
    expect(await deleteWhere(t.context, t.table, await parseFilter('k = 5'))).toEqual({
      version: 2,
      rows: 1,
    });
    expect(await deleteWhere(t.context, t.table, await parseFilter('k = 5'))).toEqual({
      version: 2,
      rows: 0,
    });
    expect((await t.rows()).map(({ k }) => k)).toEqual([1, 4, 9, null]);
    expect(paths(await t.files())).toEqual(expect.arrayContaining(untouched));
  });
});

describe('upsert', () => {
  test('a repeated key is an error, and changes nothing', async () => {
    const t = await lake();
    await t.write('SELECT 8 k, 0 v');
    await expect(t.write(values('k, v', '(8, 1), (8, 2)'), { keys: ['k'] })).rejects.toThrow(
      /key {"k":8} more than once/,
    );
    expect(await t.rows()).toEqual([{ k: 8, v: 0 }]);
    expect(await t.stored()).toHaveLength(1);
  });

  test('fetches no file that cannot match, even between far-off keys', async () => {
    const t = await lake();
    for (const start of [0, 10, 20]) await t.write(`SELECT k, 0 v FROM range(${start}, ${start + 10}) t(k)`);
    const [middle] = await t.files('k = 15');
    await t.table.store.delete([`t/${middle.path}`]);
    expect(await t.write(values('k, v', '(1, 1), (29, 1), (99, 1)'), { keys: ['k'] })).toMatchObject({
      rows: 3,
      rowsUpdated: 2,
    });
    expect(await t.rows({ filter: 'v = 1' })).toEqual([1, 29, 99].map((k) => ({ k, v: 1 })));
  });

  test('keeps columns that the source lacks, moves rows between partitions, and matches NULL keys', async () => {
    const t = await lake();
    await t.write(values('k, p, note', "(1, 'a', 'one'), (NULL, 'a', 'none')"), { partitionBy: ['p'] });
    await t.write(values('K, p', "(1, 'b'), (NULL, 'b'), (2, 'b')"), { keys: ['k'] });
    expect(await t.rows()).toEqual([
      { k: 1, p: 'b', note: 'one' },
      { k: 2, p: 'b', note: null },
      { k: null, p: 'b', note: 'none' },
    ]);
  });

  test('an empty partition value in a key matches the NULL that it is stored as', async () => {
    const t = await lake();
    for (const v of [1, 2]) await t.write(`SELECT '' p, ${v} v`, { keys: ['p'], partitionBy: ['p'] });
    expect(await t.rows()).toEqual([{ p: null, v: 2 }]);
  });
});

describe('schema', () => {
  test('an extra column needs mergeSchema, which adds nested fields too', async () => {
    const t = await lake();
    await t.write("SELECT 1 k, {'a': 1} s, [{'a': 1}] l, MAP {'x': {'a': 1}} m");
    const wider =
      "SELECT 2 k, {'b': 'x'} s, [{'b': 2, 'a': 3}] l, MAP {'y': {'b': 4}} m, TIMESTAMP '2025-01-01' ts";
    await expect(t.write(wider)).rejects.toMatchObject({ code: 'SCHEMA_MISMATCH' });
    expect((await t.snapshot()).protocol).toEqual({ minReaderVersion: 1, minWriterVersion: 2 });
    await t.write(wider, { mergeSchema: true });
    expect(await t.rows()).toEqual([
      { k: 1, s: { a: 1, b: null }, l: [{ a: 1, b: null }], m: { x: { a: 1, b: null } }, ts: null },
      {
        k: 2,
        s: { a: null, b: 'x' },
        l: [{ a: 3, b: 2 }],
        m: { y: { a: null, b: 4 } },
        ts: '2025-01-01T00:00:00',
      },
    ]);
    expect((await t.snapshot()).protocol).toMatchObject({
      readerFeatures: ['timestampNtz'],
      writerFeatures: ['appendOnly', 'invariants', 'timestampNtz'],
    });
  });

  test('a type widens only where the table allows it', async () => {
    const t = await lake();
    await t.write('SELECT 1 k');
    await expect(t.write('SELECT 5000000000 k', { mergeSchema: true })).rejects.toThrow(
      /"k": "5000000000" does not fit INT/,
    );
    await t.write('SELECT 5000000000 k', {
      mergeSchema: true,
      properties: { 'delta.enableTypeWidening': 'true' },
    });
    expect(await t.rows()).toEqual([{ k: 1 }, { k: 5000000000 }]);
    expect((await t.snapshot()).columns[0].metadata).toEqual({
      'delta.typeChanges': [{ fromType: 'integer', toType: 'long' }],
    });
  });

  test('overwriteSchema takes the types of the new file, not of the old table', async () => {
    const { path } = workspace({ 'a.csv': 'k,p\nx,1\n', 'b.csv': 'k,n\n7,y\n' });
    await copy(path('a.csv'), path('t'), { partitionBy: ['p'] });
    await copy(path('b.csv'), path('t'), { mode: 'overwrite', writeOptions: { overwriteSchema: true } });
    expect(await sorted(path('t'))).toEqual([{ k: 7, n: 'y' }]);
    expect(await sorted(path('t'), 'ALL', { options: { versionAsOf: 0 } })).toEqual([{ k: 'x', p: 1 }]);
  });

  test.each(['name', 'id'])(
    'column mapping by %s survives appends, new fields and rewrites',
    async (mode) => {
      const t = await lake();
      const row = (k: number, more = '') => `SELECT ${k} "k 1", 'x' p, [{'a b': ${k}${more}}] l`;
      await t.write(`${row(1)} UNION ALL ${row(2)}`, {
        partitionBy: ['p'],
        properties: { 'delta.columnMapping.mode': mode },
      });
      await t.write(row(2, ", 'c': 5"), { keys: ['k 1'], mergeSchema: true });
      expect(await t.rows({ filter: "p = 'x'" })).toEqual([
        { 'k 1': 1, p: 'x', l: [{ 'a b': 1, c: null }] },
        { 'k 1': 2, p: 'x', l: [{ 'a b': 2, c: 5 }] },
      ]);
      expect(await t.files('"k 1" = 2')).toHaveLength(1);
      expect((await t.snapshot()).metadata.configuration['delta.columnMapping.maxColumnId']).toBe('5');
    },
  );

  test('columns named as the engine’s own do not disturb a scan', async () => {
    const t = await lake();
    await t.write(values('file_index, file_row_number, action', "(7, 7, 'a'), (9, 9, 'b')"), {
      partitionBy: ['action'],
    });
    expect(await t.rows({ filter: "action >= 'a'" })).toEqual([
      { file_index: 7, file_row_number: 7, action: 'a' },
      { file_index: 9, file_row_number: 9, action: 'b' },
    ]);
  });

  test('variants are written unshredded, nested ones too, and are never rewritten', async () => {
    const t = await lake();
    await t.write(`SELECT 1 k, '{"a":[1,"x"]}'::JSON::VARIANT v, [2::VARIANT, NULL] l`);
    expect(await t.rows()).toEqual([{ k: 1, v: { a: [1, 'x'] }, l: [2, null] }]);
    expect(formatDdl((await t.snapshot()).columns)).toBe('k INT, v VARIANT, l ARRAY<VARIANT>');
    await expect(t.write('SELECT 1 k', { keys: ['k'] })).rejects.toThrow(/variantType/);
  });
});

describe('rules of a table', () => {
  test('properties, comments and NOT NULL come from the write, and hold for later ones', async () => {
    const { path } = workspace({
      'a.csv': 'id,n\n1,5\n',
      'null.csv': 'id,n\n,5\n',
      'low.csv': 'id,n\n2,0\n',
    });
    const writeOptions = {
      'delta.appendOnly': true,
      properties: { owner: 'x', 'delta.constraints.positive': 'n > 0' },
      comment: 'Sales',
      columnComments: { n: 'Count' },
    };
    await copy(path('a.csv'), path('t'), { schema: 'id INT NOT NULL, n INT', writeOptions });
    await expect(copy(path('null.csv'), path('t'))).rejects.toThrow(/"id" is NOT NULL/);
    await expect(copy(path('low.csv'), path('t'))).rejects.toThrow(
      /constraint "positive" \(n > 0\): {"id":2,"n":0}/,
    );
    await expect(copy(path('a.csv'), path('t'), { mode: 'upsert', keys: ['id'] })).rejects.toMatchObject({
      code: 'APPEND_ONLY',
    });
    await expect(
      copy(path('a.csv'), path('t'), { writeOptions: { 'delta.appendonl': true } }),
    ).rejects.toThrow(/Did you mean "delta.appendOnly"/);
    await expect(copy(path('a.csv'), path('t'), { writeOptions: { mergeSchem: true } })).rejects.toThrow(
      /Did you mean "mergeSchema"/,
    );
    expect(await tableDetail(path('t'))).toMatchObject({
      version: 0,
      description: 'Sales',
      columns: [
        { name: 'id', nullable: false },
        { name: 'n', comment: 'Count' },
      ],
      properties: { owner: 'x', 'delta.appendOnly': 'true' },
      minWriterVersion: 3,
    });
  });

  test.each([
    ['s != "no"', "'yes'", "'no'"],
    ["s RLIKE '^\\\\d+'", "'12a'", "'a12'"],
    ["s LIKE 'a\\_%'", "'a_b'", "'abb'"],
    ['length ( `s` ) <= 2L', "'ab'", 'NULL'],
  ])('constraint %s means what it does in Spark', async (constraint, good, bad) => {
    const t = await lake();
    await t.write(`SELECT ${good} s`, { properties: { 'delta.constraints.c': constraint } });
    await expect(t.write(`SELECT ${bad} s`)).rejects.toThrow(/breaks constraint "c"/);
  });

  test('a constraint that present rows break, or that we cannot evaluate, is not added', async () => {
    const t = await lake();
    await t.write('SELECT 0 n');
    const add = (expression: string) =>
      setProperties(t.context, t.table, { 'delta.constraints.c': expression });
    await expect(add('n > 0')).rejects.toThrow(/already holds it: {"n":0}/);
    await expect(add('hash(n) > 0')).rejects.toThrow(/hash is neither a column nor/);
    expect(await add('n >= 0')).toBe(1);
  });

  test('nested NOT NULL, generated columns and defaults of another writer are honoured', async () => {
    const t = await lake();
    const field = (name, type, more = {}) => ({ name, type, nullable: true, metadata: {}, ...more });
    const fields = [
      field('ts', 'timestamp'),
      field('day', 'date', { metadata: { 'delta.generationExpression': 'CAST(ts AS DATE)' } }),
      field('n', 'integer', { metadata: { CURRENT_DEFAULT: '42' } }),
      field('l', {
        type: 'array',
        containsNull: false,
        elementType: { type: 'struct', fields: [field('a', 'integer', { nullable: false })] },
      }),
    ];
    await t.commit(0, [
      {
        protocol: {
          minReaderVersion: 1,
          minWriterVersion: 7,
          writerFeatures: ['generatedColumns', 'allowColumnDefaults', 'invariants'],
        },
      },
      {
        metaData: {
          id: 'x',
          schemaString: JSON.stringify({ type: 'struct', fields }),
          partitionColumns: ['day'],
        },
      },
    ]);
    const ts = "TIMESTAMPTZ '2025-03-04 05:00:00Z' ts";
    await t.write(`SELECT ${ts}, [{'a': 1}] l`);
    expect(await t.rows()).toEqual([{ ts: '2025-03-04T05:00:00Z', day: '2025-03-04', n: 42, l: [{ a: 1 }] }]);
    await expect(t.write(`SELECT ${ts}, DATE '2025-01-01' AS day`)).rejects.toThrow(/"day" is generated/);
    await expect(t.write(`SELECT ${ts}, [{'a': NULL}] l`)).rejects.toThrow(/"l\[\].a" is NOT NULL/);
    await expect(t.write(`SELECT ${ts}, [{'a': 1}, NULL] l`)).rejects.toThrow(/"l\[\]" is NOT NULL/);
  });
});

describe('state', () => {
  test('is committed with the rows, and outlives checkpoints and the log', async () => {
    const t = await lake();
    const properties = { 'delta.checkpointInterval': '2', 'delta.logRetentionDuration': 'interval 0 days' };
    await t.write('SELECT 0 k', { properties, state: { 'a/b': 'a long first value', empty: '' } });
    await t.write('SELECT 1 k', { state: { 'a/b': 'é😀\0' } });
    await t.write('SELECT 2 k');
    const snapshot = await t.snapshot();
    await expect(t.snapshot(1)).rejects.toThrow(/no longer has version 1/);
    expect(await t.state()).toEqual({ 'a/b': 'é😀\0', empty: '' });
    expect(snapshot.protocol).toEqual({ minReaderVersion: 1, minWriterVersion: 2 });
  });

  test('of two runs from one state only one commits, and an append gets in no way', async () => {
    const t = await lake();
    await t.write('SELECT 0 k', { state: { cursor: '0' }, expectedState: {} });
    const run = (k: number, from: number) => ({
      state: { cursor: String(k) },
      expectedState: { cursor: String(from) },
    });
    const slow = t.at(pausedBeforeCommit(t.table.store, () => t.write('SELECT 1 k', run(1, 0))));
    await expect(slow.write('SELECT 2 k', run(2, 0))).rejects.toMatchObject({ code: 'STATE_CHANGED' });
    await t.at(pausedBeforeCommit(t.table.store, () => t.write('SELECT 3 k'))).write('SELECT 4 k', run(4, 1));
    expect((await t.rows()).map(({ k }) => k)).toEqual([0, 1, 3, 4]);
    expect(await t.stored()).toHaveLength(4);
  });
});

test('a large write of small partitions warns', async () => {
  const t = await lake();
  await t.write('SELECT i % 2 p, i FROM range(10000) t(i)', { partitionBy: ['p'] });
  expect(t.warnings).toEqual([]);
  await t.write('SELECT i % 20 p, i FROM range(10000) t(i)');
  await t.write('SELECT i p, i FROM range(1001) t(i)');
  expect(t.warnings).toEqual([
    expect.stringMatching(/^20 of .* under 1,000 rows/),
    expect.stringMatching(/1,001 partitions/),
  ]);
});

test.each([
  "DATE 'infinity'",
  "DATE '0044-03-15 (BC)'",
  "DATE '12000-01-01'",
  "TIMESTAMP '12000-01-01'",
  "TIMESTAMPTZ 'infinity'",
  "TIMESTAMP '-infinity'",
  "TIMESTAMPTZ '0044-03-15 (BC) 12:00:00'",
])('a partition value of %s is refused, not stored as another', async (value) => {
  const t = await lake();
  await expect(t.write(`SELECT ${value} AS p, 1 AS k`, { partitionBy: ['p'] })).rejects.toThrow(
    /Column "p": .* cannot name a partition/,
  );
  expect(await t.stored()).toEqual([]);
});
