// `_metadata`, `add_metadata`, and the file of each row in a batch.
import { describe, expect, it } from 'vitest';
import { tableDetail } from '../../../shared/index.js';
import { TABLE, raw, shop } from '../../support/shop.js';
import { streamProject } from '../../support/streams.js';
import { rows, workspace } from '../../support/workspace.js';

describe('_metadata', () => {
  const query = (sql: string) =>
    rows(workspace({ 'in/a.csv': 'id,é\n1,x\n', 'in/b.csv': 'id,é\n1,x\n' }).path('in'), { sql });
  const row = { id: 1, é: 'x' };

  it.each([
    [
      "SELECT *, _metadata.file_name AS f FROM input WHERE _metadata.file_name = 'a.csv'",
      [{ ...row, f: 'a.csv' }],
    ],
    ["SELECT 'é' AS e, i.*, i._metadata.file_size AS n FROM input i LIMIT 1", [{ e: 'é', ...row, n: 10 }]],
    ["FROM input WHERE _METADATA.file_name = 'b.csv'", [row]],
    ['SELECT DISTINCT * FROM input WHERE _metadata.file_size > 0', [row]],
    ['SELECT DISTINCT * EXCLUDE (id) FROM input WHERE _metadata.file_size > 0', [{ é: 'x' }]],
    ['SELECT DISTINCT * EXCLUDE id FROM input WHERE _metadata.file_size > 0', [{ é: 'x' }]],
    [
      'SELECT DISTINCT * REPLACE (id * 2 AS id) FROM input WHERE _metadata.file_size > 0',
      [{ ...row, id: 2 }],
    ],
    ['SELECT max(COLUMNS(*)) FROM input WHERE _metadata.file_size > 0', [row]],
    [
      "WITH a AS (FROM input WHERE _metadata.file_name = 'a.csv') SELECT * FROM a JOIN input USING (id, é) LIMIT 1",
      [row],
    ],
    ['SELECT count(DISTINCT _metadata.file_path) AS files, count(*) AS n FROM input', [{ files: 2, n: 2 }]],
  ])('is there for %s, and no star includes it', async (sql, expected) => {
    expect(await query(sql)).toEqual(expected);
  });

  it.each([
    'SELECT to_json(i) AS j, _metadata.file_name FROM input i',
    'SELECT a._metadata.file_name FROM input a NATURAL JOIN input b',
  ])('is refused where it would count as data: %s', async (sql) => {
    await expect(rows(workspace().write('a.csv', 'id\n1\n'), { sql })).rejects.toThrow('in an earlier step');
  });

  it('gives way to a column of that name', async () => {
    const file = workspace().write('a.csv', '_metadata\nown\n');
    expect(await rows(file, { sql: 'SELECT *, _metadata AS again FROM input' })).toEqual([
      { _metadata: 'own', again: 'own' },
    ]);
  });

  it.each([false, true])('reaches a later node, and not its table (isolate: %s)', async (isolate) => {
    const nodes = [
      raw({ path: 'plain' }, { expect: { not_null: ['id'] } }),
      {
        name: 'named',
        depends_on: ['raw'],
        transform: { sql: 'SELECT *, _metadata FROM raw' },
        write: TABLE,
      },
    ];
    const s = await shop({ nodes, isolate });
    s.put('a.csv', 'id 1');
    s.put('b.csv', 'id 22');
    await s.deliver('a.csv', 'b.csv');
    const described = (id: number, name: string, file_size: number, second: number) => ({
      id,
      _metadata: {
        file_path: s.path(`landing/in/${name}`),
        file_name: name,
        file_size,
        file_modification_time: `2023-11-14T22:13:${second}Z`,
      },
    });
    expect(await rows(s.lake(), { sql: 'FROM input ORDER BY id' })).toEqual([
      described(1, 'a.csv', 5, 21),
      described(22, 'b.csv', 6, 22),
    ]);
    expect(await s.table('plain', '*')).toBe('1 22');
  });
});

describe('add_metadata', () => {
  it.each([
    ['SELECT id FROM raw', '1,a 2,a 3,b', 0],
    ['SELECT ALL * FROM raw WHERE id > 1 ORDER BY 1', '2,a 3,b', 0],
    ['FROM raw SELECT unnest([id, -id]) AS id WHERE id > 1', '-3,b -2,a 2,a 3,b', 0],
    ['SELECT * FROM (SELECT *, id AS n FROM (FROM raw) r) WHERE n > 1', '2,2,a 3,3,b', 0],
    ['WITH a AS (SELECT id + 1 AS id FROM raw) FROM a', '2,a 3,a 4,b', 1],
    ['SELECT to_json(raw)::TEXT AS j FROM raw WHERE id > 1', '{"id":2},a {"id":3},b', 1],
    ['SELECT COLUMNS(*) + 1 FROM raw', '2,a 3,a 4,b', 1],
    ['SELECT sum(id)::INT AS id FROM raw', '3,a 3,b', 1],
  ])("names each row's upload after %s", async (sql, table, version) => {
    const s = await shop({ nodes: [raw({ add_metadata: true }, { transform: { sql } })] });
    s.put('a.csv', 'id 1 2');
    s.put('b.csv', 'id 3');
    expect(await s.deliver('a.csv', 'b.csv')).toBe('loaded,loaded');
    expect(await s.table('t', '* EXCLUDE (_loaded_at) REPLACE (_source_file[4] AS _source_file)')).toBe(
      table,
    );
    // Version 0 means that the files shared a commit.
    expect((await tableDetail(s.lake())).version).toBe(version);
    expect(s.files('.lakestep/runs')).toHaveLength(version + 1);
  });

  it('refuses to replace a column of the data', async () => {
    const s = await shop({ nodes: [raw({ add_metadata: true })] });
    expect(await s.upload('a.csv', 'id,_Source_File 1,x')).toBe('SCHEMA_MISMATCH');
  });

  it.each([
    ['a folder', { format: 'csv' }, { streaming: undefined }],
    ['a stream', { format: 'file_stream' }, {}],
  ])('gives the address of each file of %s', async (_, read, pipeline) => {
    const transform = { sql: 'SELECT id, _metadata.file_name AS f FROM e' };
    const nodes = [
      {
        name: 'e',
        read: { connection: 'landing', path: 'in', ...read },
        transform,
        write: { ...TABLE, add_metadata: true },
      },
    ];
    const s = await streamProject({ nodes, ...pipeline });
    const files = [s.write('landing/in/a.csv', 'id\n1\n'), s.write('landing/in/b.csv', 'id\n2\n')];
    await s.project.run('s');
    expect(await s.table('t')).toEqual(
      files.map((_source_file, at) => ({
        id: at + 1,
        f: _source_file.slice(-5),
        _source_file,
        _loaded_at: expect.stringMatching(/^2.*Z$/),
      })),
    );
  });
});
