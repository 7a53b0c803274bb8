import { describe, expect, it } from 'vitest';
import { copy, read, schema } from '../../../shared/index.js';
import { lines, rows, sorted, warnings, workspace } from '../../support/workspace.js';

const DDL =
  'b BOOLEAN, i BIGINT, d DECIMAL(38,10), r DECIMAL(2,2), f DOUBLE, s STRING, bin BINARY, day DATE, at TIMESTAMP, local TIMESTAMP_NTZ';
const ROWS = [
  '{"b":true,"i":9223372036854775807,"d":1234567890123456789012345678.0123456789,"r":-0.50,"f":"-Infinity","s":"a,\\"b\\"\\né","bin":"AP8=","day":"0001-01-01","at":"2024-03-01T09:15:00.000001Z","local":"9999-12-31T23:59:59.999999"}',
  '{"b":null,"i":null,"d":null,"r":null,"f":0.1,"s":"","bin":null,"day":null,"at":null,"local":null}',
];

describe('writing and reading back', () => {
  it.each(['t.csv', 't.tsv', 't.csv.gz', 't.json', 't.jsonl.gz', 't.parquet', 'delta'])(
    'keeps every value in %s',
    async (target) => {
      const space = workspace({ 'in.jsonl': ROWS.join('\n') });
      await copy(space.path('in.jsonl'), space.path(target), { schema: DDL });
      expect(await lines(space.path(target), { schema: DDL })).toEqual(ROWS);
    },
  );

  it.each(['t.json', 't.parquet', 'delta'])('keeps nested values in %s', async (target) => {
    const row = '{"s":{"a b":[{"x":1},null],"m":{"k":[0.50]}},"e":[]}';
    const ddl =
      's STRUCT<`a b`: ARRAY<STRUCT<x: INT>>, m: MAP<STRING, ARRAY<DECIMAL(3,2)>>>, e ARRAY<BINARY>';
    const space = workspace({ 'in.json': row });
    await copy(space.path('in.json'), space.path(target), {
      schema: ddl,
      writeOptions: target === 't.json' ? { array: true } : {},
    });
    expect(await lines(space.path(target), { schema: ddl })).toEqual([row]);
  });
});

describe('folders and globs', () => {
  const files = {
    'in/day=1/city=a%2Fb/x.csv': 'n\n1\n',
    'in/day=2/city=__HIVE_DEFAULT_PARTITION__/y.csv': 'n,extra\n2.5,e\n',
    'in/_SUCCESS': '',
    'in/.x.crc': 'junk',
  };

  it('merges files by column name, with partition columns from their folders', async () => {
    expect(await sorted(workspace(files).path('in'))).toEqual([
      { n: 1, extra: null, day: 1, city: 'a/b' },
      { n: 2.5, extra: 'e', day: 2, city: null },
    ]);
  });

  it('never opens a folder that the filter rules out', async () => {
    const space = workspace({ ...files, 'in/day=3/city=c/broken.csv': 'n\n"never closed' });
    expect(await rows(space.path('in'), { where: "day < 3 AND city LIKE 'a%' AND n + 1 = 2" })).toEqual([
      { n: 1, day: 1, city: 'a/b' },
    ]);
    expect(await rows(space.path('in'), { where: 'day % 2 = 0' })).toHaveLength(1);
    await expect(rows(space.path('in'), { where: 'day = 3 OR n = 1' })).rejects.toThrow(/broken\.csv/);
  });

  it('takes a name literally when a file has it, and else as a glob', async () => {
    const space = workspace({ 'a[1].csv': 'n\n1\n', 'a1.csv': 'n\n2\n', 'sub/a2.csv': 'n\n3\n' });
    expect(await rows(space.path('a[1].csv'))).toEqual([{ n: 1 }]);
    expect(await rows(space.path('a[12].csv'))).toEqual([{ n: 2 }]);
    expect(await sorted(space.path('**/a?.csv'))).toEqual([{ n: 2 }, { n: 3 }]);
  });

  it('tells the format from the content when the name does not', async () => {
    const space = workspace({ one: '{"n":1}', two: 'n;m\n1;2\n' });
    await copy(space.path('one'), space.path('t.parquet'));
    expect(await rows(space.path('one'))).toEqual([{ n: 1 }]);
    expect(await rows(space.path('two'))).toEqual([{ n: 1, m: 2 }]);
  });

  it('does not round a later Parquet file to the types of the first', async () => {
    const space = workspace({ 'a.csv': 'n,m\n1,1\n', 'b.csv': 'n,m\n2.5,1\n' });
    for (const name of ['a', 'b']) await copy(space.path(`${name}.csv`), space.path(`p/${name}.parquet`));
    expect(await sorted(space.path('p'))).toEqual([
      { n: 1, m: 1 },
      { n: 2.5, m: 1 },
    ]);
  });

  it('names a file that is not Parquet by its own name', async () => {
    await expect(schema(workspace().write('bad.parquet', 'PAR1 and no more'))).rejects.toThrow(
      /bad\.parquet/,
    );
  });

  it('fails on a missing source, unless it is optional', async () => {
    const missing = workspace().path('none.csv');
    const { messages, log } = warnings();
    await expect(read(missing)).rejects.toMatchObject({ name: 'ReadError', code: 'SOURCE_NOT_FOUND' });
    expect(await read(missing, { optional: true, log })).toBeNull();
    expect(messages).toEqual([expect.stringContaining('none.csv')]);
  });
});

describe.each(['parquet', 'delta'])('write modes for %s', (to) => {
  it('appends, ignores, refuses and overwrites', async () => {
    const space = workspace({ 'a.csv': 'n,p\n1,x\n', 'b.csv': 'n,p\n2,y\n' });
    const write = (name: string, mode) =>
      copy(space.path(name), space.path('t'), { to, mode, partitionBy: ['p'] });
    await write('a.csv', 'error');
    await write('b.csv', 'append');
    expect((await write('b.csv', 'ignore')).skipped).toBe(true);
    await expect(write('b.csv', 'error')).rejects.toMatchObject({ code: 'TARGET_EXISTS' });
    expect(await sorted(space.path('t'))).toEqual([
      { n: 1, p: 'x' },
      { n: 2, p: 'y' },
    ]);
    await write('b.csv', 'overwrite');
    expect(await sorted(space.path('t'))).toEqual([{ n: 2, p: 'y' }]);
  });

  it('keeps awkward partition values exact and inside the target', async () => {
    const values = ['a b', 'x/', '50%', 'é', '10:30', '..', 'NULL', null, '', '../../up', 'a=b+c'];
    const space = workspace({ 'a.json': JSON.stringify(values.map((p, n) => ({ n, p }))) });
    await copy(space.path('a.json'), space.path('deep/t'), { to, partitionBy: ['p'] });
    // The empty string is stored as NULL, as Hive and Delta define it.
    expect(await sorted(space.path('deep/t'))).toEqual(values.map((p, n) => ({ n, p: p || null })));
    expect(space.files().filter((name) => !name.startsWith('deep/t/'))).toEqual(['a.json']);
  });
});

it('writes no plain files into a Delta table, and does not append to a single file', async () => {
  const space = workspace({ 'a.csv': 'n\n1\n', 'b.csv': 'n\n2\n' });
  await copy(space.path('a.csv'), space.path('t'));
  await expect(copy(space.path('a.csv'), space.path('t'), { to: 'csv', mode: 'overwrite' })).rejects.toThrow(
    /is a Delta table/,
  );
  await expect(copy(space.path('a.csv'), space.path('b.csv'))).rejects.toThrow(/cannot be appended to/);
  expect(await rows(space.path('b.csv'))).toEqual([{ n: 2 }]);
});
