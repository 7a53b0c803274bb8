import { describe, expect, it } from 'vitest';
import { alterTable, read, schema, tableDetail } from '../../../shared/index.js';
import { drifting, FILTER, parquet } from '../../support/drifting.js';
import { feed, OUT, streamProject } from '../../support/streams.js';
import { rows, warnings, workspace } from '../../support/workspace.js';

const WIDEN = { misfits: 'widen' };
const RESCUE = { new_columns: 'rescue', misfits: 'rescue' };

describe('a new column', () => {
  it('fails by default, and with "add" shows in the record of the run', async () => {
    const own = await drifting({ sql: FILTER });
    await own.load('1.json', '{"id":1,"s":{"a":1}}');
    const second = '{"id":2,"s":{"a":2,"b":"x"},"n":1.5}';
    expect(await own.load('2.json', second)).toMatch(/column "n".*"drift.new_columns"/);
    const { project, path } = await own.change({ drift: { new_columns: 'add' } });
    const [outcome] = await project.ingest('p', [path('landing/in/2.json')]);
    expect(outcome.record.nodes[0].write.schemaChanges).toEqual([
      { change: 'added', column: 's.b', to: 'STRING' },
      { change: 'added', column: 'n', to: 'DOUBLE' },
    ]);
    expect(await own.values('n')).toBe('null 1.5');
  });

  it('is added in a stream unless "drift" says to fail, and shows in what the stream did', async () => {
    const read = { format: 'file_stream', connection: 'landing', path: 'in' };
    const own = await streamProject({
      nodes: [{ name: 'raw', read, write: OUT }],
      drift: { new_columns: 'fail' },
    });
    own.write('landing/in/1.csv', 'id\n1\n');
    await own.drain();
    own.write('landing/in/2.csv', 'id,n\n2,5\n');
    await expect(own.drain()).rejects.toThrow(/column "n"/);
    const record = await (await own.change({ drift: undefined })).project.run('s');
    expect(record.nodes[0].write.schemaChanges).toEqual([{ change: 'added', column: 'n', to: 'BIGINT' }]);
  });
});

describe('widening', () => {
  it.each([
    ['0', '19.99', 'DOUBLE', '0.0 19.99'],
    ['9007199254740993', '1.5', 'DECIMAL(38,1)', '9007199254740993.0 1.5'],
    ['0.25', '9007199254740993', 'DECIMAL(38,2)', '0.25 9007199254740993.00'],
    [
      '1.5',
      '0.12345678901234567890123',
      'DECIMAL(38,23)',
      '1.50000000000000000000000 0.12345678901234567890123',
    ],
    ['7', '99999999999999999999', 'DECIMAL(38,0)', '7 99999999999999999999'],
    ['7', '007', 'STRING', '"7" "007"'],
    ['2025-04-13', 'soon', 'STRING', '"2025-04-13" "soon"'],
  ])('takes %s and then %s to %s, and leaves the protocol', async (first, second, type, values) => {
    const own = await drifting({ sql: FILTER, drift: WIDEN });
    await own.load('1.csv', `id,v\n1,${first}\n`);
    expect(await own.load('2.csv', `id,v\n2,${second}\n`)).toBe('loaded');
    expect((await own.types()).v).toBe(type);
    expect(await own.values('v')).toBe(values);
    expect(await tableDetail(own.lake())).toMatchObject({ minReaderVersion: 1, minWriterVersion: 2 });
  });

  it.each([
    ['1.10', 'A1', /line 2, column "v": "A1" is not a valid DOUBLE.*table alter .* 'v STRING'/],
    ['1.234.567', 'A1', /line 2, column "v": "A1" is not a valid BIGINT/],
    ['TRUE', 'maybe', /not a valid BOOLEAN/],
    ['2025-04-13', '2025-04-13 10:00:00', /raises the protocol.*table alter .* 'v TIMESTAMP_NTZ'/],
    ['12', '"1,500"', /can be 1500 or 1.500/],
  ])('refuses %s and then %s, which would lose a spelling or a reader', async (first, second, message) => {
    const own = await drifting({ drift: WIDEN });
    await own.load('1.csv', `id,v\n1,${first}\n`);
    expect(await own.load('2.csv', `id,v\n2,${second}\n`)).toMatch(message);
    expect(await own.version()).toBe(0);
  });

  it('changes nothing for a file that fails for another reason, or whose misfit is filtered out', async () => {
    const own = await drifting({ sql: FILTER, drift: WIDEN });
    await own.load('1.csv', 'id,v\n1,7\n');
    expect(await own.load('2.csv', 'id,v,more\n2,1.5,x\n')).toMatch(/column "more"/);
    await own.load('3.csv', 'id,v\n0,total\n3,8\n');
    expect([await own.version(), await own.values('v')]).toEqual([1, '7 8']);
  });

  it('does not make text of a column that the query orders by, and gives advice that works', async () => {
    const top = (order: string) =>
      `FROM raw QUALIFY row_number() OVER (PARTITION BY id ORDER BY ${order} DESC) = 1`;
    const own = await drifting({ sql: top('v'), drift: WIDEN });
    await own.load('1.csv', 'id,v\n1,5\n');
    expect(await own.load('2.csv', 'id,v\n2,n/a\n3,9\n3,10\n')).toMatch(
      /"schema_hints", and cast it in the query/,
    );
    await (
      await own.change({ sql: top('TRY_CAST(v AS INT)'), read: { schema_hints: 'v STRING' } })
    ).deliver('2.csv');
    expect(await own.values('v')).toBe('"5" "n/a" "10"');
  });

  it('reaches the values of a map', async () => {
    const own = await drifting({ drift: WIDEN });
    await own.load(
      '1.json',
      Array.from({ length: 600 }, (_, id) => `{"id":${id},"m":{"k${id}":1}}`).join('\n'),
    );
    expect(await own.load('2.json', '{"id":1001,"m":{"z":1.5}}')).toBe('loaded');
    expect((await own.types()).m).toBe('MAP<STRING, DOUBLE>');
  });

  it('reaches nested fields and typed files, and shows in the record', async () => {
    const own = await drifting({ drift: WIDEN });
    await own.load('1.parquet', await parquet('SELECT 1 AS id, [{n: 1}] AS l, 1.5::DECIMAL(4,1) AS d'));
    own.write(
      'landing/in/2.parquet',
      await parquet('SELECT 2 AS id, [{n: 5000000000}] AS l, 0.25::DOUBLE AS d'),
    );
    const [{ record }] = await own.project.ingest('p', [own.path('landing/in/2.parquet')]);
    expect(record.nodes[0].write.schemaChanges).toEqual([
      { change: 'retyped', column: 'l[].n', from: 'INT', to: 'BIGINT' },
      { change: 'retyped', column: 'd', from: 'DECIMAL(4,1)', to: 'DECIMAL(38,2)' },
    ]);
    expect(await own.values('[l[1].n, d]')).toBe('[1.00,1.50] [5000000000.00,0.25]');
  });

  it('keeps the keys of an upsert together, also for a late file', async () => {
    const own = await drifting({ drift: WIDEN, write: { mode: 'upsert', keys: ['id'] } });
    own.put('0.csv', 'id,v 10,oldest B2,oldest');
    await own.upload('1.csv', 'id,v 9,a 10,a');
    await own.upload('2.csv', 'id,v 9,b A1,b');
    expect(await own.deliver('0.csv')).toBe('loaded');
    expect(await own.table()).toBe('10,a 9,b A1,b B2,oldest');
  });

  it('follows from "mergeSchema" on a table with type widening', async () => {
    const own = await drifting({
      write: { options: { mergeSchema: true, 'delta.enableTypeWidening': true } },
    });
    await own.load('1.csv', 'id,price\n1,0\n');
    await own.load('2.csv', 'id,price\n2,19.99\n');
    expect(await own.values('price')).toBe('0.0 19.99');
  });

  it('gives a stream of the table each row once', async () => {
    const own = await drifting({ drift: WIDEN });
    const read = { format: 'delta_stream', connection: 'lake', path: 't' };
    const stream = await streamProject({ nodes: [{ name: 'raw', read, write: OUT }], drift: WIDEN }, {}, own);
    await own.load('1.csv', 'id,v,e\n1,1,\n');
    await stream.drain();
    await own.load('2.csv', 'id,v,e\n2,2,\n');
    await own.load('3.csv', 'id,v,e\n3,2.5,7\n');
    await stream.drain();
    expect(await own.values('v', 'out')).toBe('1.0 2.0 2.5');
  });
});

describe('rescue', () => {
  const rescued = async (own) =>
    (await rows(own.lake(), { sql: 'FROM input ORDER BY id' })).map((row) => JSON.parse(row._rescued_data));

  it.each([undefined, FILTER])(
    'keeps the row, and its new and misfit fields as typed, through %s',
    async (sql) => {
      const own = await drifting({ sql, drift: RESCUE });
      await own.load('1.csv', 'id,qty,day\n1,5,2025-04-13\n');
      await own.load('2.csv', 'id,qty,day,"a ""new"" one"\n2,007,soon,1.10\n3,6,2025-04-14,\n4,1.50,,\n');
      expect(await own.values('qty')).toBe('5 null 6 null');
      expect(await rescued(own)).toEqual([
        null,
        { qty: '007', day: 'soon', 'a "new" one': '1.10' },
        null,
        { qty: '1.50' },
      ]);
      expect(Object.keys(await own.types())).toEqual(['id', 'qty', 'day', '_rescued_data']);
    },
  );

  it('nests what it takes from JSON, and keeps every digit', async () => {
    const own = await drifting({ drift: RESCUE });
    await own.load('1.json', '{"id":1,"s":{"a":1},"l":[1]}');
    await own.load(
      '2.json',
      '{"id":2,"s":{"a":2,"b":1.10},"l":[1,"x"],"n":12345678901234567890123,"gone":null}\n{"id":3,"s":5}',
    );
    expect(await own.values('_rescued_data')).toBe(
      [
        'null',
        ...['{"s":{"b":1.10},"l":[1,"x"],"n":12345678901234567890123}', '{"s":5}'].map((text) =>
          JSON.stringify(text),
        ),
      ].join(' '),
    );
    expect(await own.values('[s.a] || l')).toBe('[1,1] [2,1,null] null');
  });

  it('does the same for a typed file', async () => {
    const own = await drifting({ drift: RESCUE });
    await own.load('1.parquet', await parquet('SELECT 1 AS id, 1 AS n, {a: 1} AS s'));
    await own.load(
      '2.parquet',
      await parquet(
        "FROM (VALUES (2, 2.5, {a: 2, b: 'x'}, 'new'), (3, 3, {a: 3, b: NULL}, NULL)) t(id, n, s, more)",
      ),
    );
    expect(await own.values('[n, s.a]')).toBe('[1,1] [null,2] [3,3]');
    expect(await rescued(own)).toEqual([null, { n: 2.5, s: { a: 2, b: 'x' }, more: 'new' }, null]);
  });

  it('follows a declared schema, and can be switched on for a table that is there', async () => {
    const own = await drifting({ read: { schema: 'id INT, qty INT' } });
    await own.load('1.csv', 'id,qty\n1,5\n');
    const later = await own.change({ drift: RESCUE });
    await later.load('2.csv', 'id,qty,more\n2,x,y\n');
    await later.load('3.parquet', await parquet("SELECT 3 AS id, 'z' AS qty, 1 AS more"));
    expect(await rescued(own)).toEqual([null, { qty: 'x', more: 'y' }, { qty: 'z', more: 1 }]);
  });

  it('takes a number that a FLOAT would round', async () => {
    const own = await drifting({ drift: RESCUE });
    await own.load('1.parquet', await parquet('SELECT 1 AS id, 1.1::FLOAT AS f'));
    await own.load('2.parquet', await parquet('SELECT 2 AS id, 0.123456789012::DOUBLE AS f'));
    await own.load('3.csv', 'id,f\n3,0.123456789012\n4,0.1234567\n');
    expect(await own.values('f')).toBe('1.1 null null 0.1234567');
    expect(await rescued(own)).toEqual([null, { f: 0.123456789012 }, { f: '0.123456789012' }, null]);
  });

  it('never takes the key of an upsert', async () => {
    const own = await drifting({ drift: RESCUE, write: { mode: 'upsert', keys: ['id'] } });
    await own.load('1.csv', 'id,v\n1,5\n');
    expect(await own.load('2.csv', 'id,v\nX,7\n')).toMatch(/column "id": "X" is not a valid BIGINT/);
    expect(await own.load('3.json', '{"id":"X"}')).toMatch(/column "id": "X" is not a valid BIGINT/);
    expect(await own.load('4.parquet', await parquet("SELECT 'X' AS id"))).toMatch(/"X" does not fit BIGINT/);
  });

  it('warns that a condition may leave a rescued row out, with advice that keeps it', async () => {
    const own = await drifting({ sql: FILTER, drift: RESCUE });
    await own.load('1.csv', 'id\n1\n');
    await own.load('2.csv', 'id\nA7\n');
    expect(own.warnings).toEqual([expect.stringMatching(/"id" is NULL.*OR _rescued_data IS NOT NULL/)]);
    const fixed = await own.change({ sql: `${FILTER} OR _rescued_data IS NOT NULL` });
    await fixed.load('3.csv', 'id\nA8\n');
    expect([await rescued(own), fixed.warnings]).toEqual([[null, { id: 'A8' }], []]);
  });

  it('leaves the other policy in force', async () => {
    const columns = await drifting({ drift: { new_columns: 'rescue' } });
    await columns.load('1.csv', 'id,qty\n1,5\n');
    expect(await columns.load('2.csv', 'id,qty,more\n2,x,y\n')).toMatch(/"x" is not a valid BIGINT/);
    const misfits = await columns.change({ drift: { new_columns: 'add', misfits: 'rescue' } });
    await misfits.load('2.csv', 'id,qty,more\n2,x,y\n');
    expect([await misfits.values('more'), await rescued(misfits)]).toEqual([
      'null "y"',
      [null, { qty: 'x' }],
    ]);
  });

  it('takes no column that the query has always left out', async () => {
    const own = await drifting({ sql: 'SELECT id, _rescued_data FROM raw', drift: RESCUE });
    await own.load('1.csv', 'id,unused\n1,a\n');
    await own.load('2.csv', 'id,unused,more\n2,b,c\n');
    expect(await rescued(own)).toEqual([null, { more: 'c' }]);
  });

  it('works for messages', async () => {
    const { read, add } = feed('id INT, qty INT');
    const own = await streamProject({ nodes: [{ name: 'raw', read, write: OUT }], drift: RESCUE });
    add([{ id: 1, qty: 'x', more: true }]);
    await own.drain();
    expect(await own.table()).toEqual([{ id: 1, qty: null, _rescued_data: '{"qty":"x","more":true}' }]);
  });

  it('is refused where its column would be lost', async () => {
    await expect(drifting({ sql: 'SELECT id FROM raw', drift: RESCUE })).rejects.toThrow(
      /drift: no write gets the column _rescued_data/,
    );
    await expect(drifting({ write: { format: 'parquet' }, drift: RESCUE })).rejects.toThrow(
      /needs a write to a table/,
    );
    const own = await drifting({
      drift: RESCUE,
      node: {
        transform: {
          function: async function* (batches) {
            for await (const batch of batches) yield batch.select(['id']);
          },
        },
      },
    });
    await own.load('1.csv', 'id\n1\n');
    expect(own.warnings).toEqual([expect.stringMatching(/rescued values are lost/)]);
  });
});

describe('schema hints', () => {
  it.each([
    ['a.csv', 'id,zip,price\n1,10115,1.5\n'],
    ['a.json', '{"id":1,"zip":10115,"price":1.5}'],
    ['a.xml', '<r><row><id>1</id><zip>10115</zip><price>1.5</price></row></r>'],
    ['a.parquet', undefined],
  ])('fix some types of %s, and leave the rest to inference', async (file, content) => {
    const space = workspace({
      [file]: content ?? (await parquet('SELECT 1::BIGINT AS id, 10115 AS zip, 1.5::DOUBLE AS price')),
    });
    const options = { schemaHints: 'zip STRING, price DECIMAL(12,2)' };
    expect((await schema(space.path(file), options)).map(({ type }) => type)).toEqual([
      'BIGINT',
      'STRING',
      'DECIMAL(12,2)',
    ]);
    expect(await rows(space.path(file), options)).toEqual([{ id: 1, zip: '10115', price: 1.5 }]);
  });

  it('come from the config and the command line, and a misspelt name is pointed out', async () => {
    const own = await drifting({ read: { schema_hints: 'zip STRING' } });
    await own.load('1.csv', 'id,zip\n1,1.10\n');
    expect(await own.values('zip')).toBe('"1.10"');
    const file = own.path('landing/in/1.csv');
    expect((await own.cli('read', file, '--schema-hints', 'zip STRING', '--output', 'jsonl')).stdout).toBe(
      '{"id":1,"zip":"1.10"}\n',
    );
    const { messages, log } = warnings();
    await read(file, { schemaHints: 'zap STRING', log });
    expect(messages).toEqual([expect.stringMatching(/names column "zap".*"zip"/)]);
    await expect(own.change({ read: { schema: 'id INT', schema_hints: 'zip STRING' } })).rejects.toThrow(
      /not both/,
    );
  });
});

describe('the advice of an error about a second file', () => {
  const HALF = 'SELECT id, v / 2 AS v2 FROM raw';
  const options = (given: object) => ({ read: { options: given } });

  it.each([
    [{}, '7', 'x', /"drift.misfits" to widen or rescue/, { drift: WIDEN }, '"7" "x"'],
    [{}, '1.5', 'x', /"drift.misfits" to rescue/, { drift: RESCUE }, '1.5 null'],
    [{}, '7', '"1,500"', /decimalSeparator: "\."/, options({ decimalSeparator: '.' }), '7 1500'],
    [
      {},
      '2025-01-01',
      '03/04/2025',
      /dateFormat: "MM\/dd\/yyyy"/,
      options({ dateFormat: 'MM/dd/yyyy' }),
      '"2025-01-01" "2025-03-04"',
    ],
    [
      {},
      '2025-01-01',
      '20250304',
      /table alter/,
      { drift: WIDEN, read: { schema_hints: 'v STRING' } },
      '"2025-01-01" "20250304"',
    ],
    [{ sql: HALF }, '7', '008', /"schema_hints"/, { read: { schema_hints: 'v INT' } }, '3.5 4.0'],
    [
      { read: { schema_hints: 'v TINYINT' }, drift: WIDEN },
      '7',
      '300',
      /another type in "schema" or "schema_hints"/,
      { read: { schema_hints: 'v INT' } },
      '7 300',
    ],
  ])('works: %j with %s and then %s', async (config, first, second, advice, change, values) => {
    const own = await drifting(config);
    await own.load('1.csv', `id,v\n1,${first}\n`);
    expect(await own.load('2.csv', `id,v\n2,${second}\n`)).toMatch(advice);
    expect(await (await own.change(change)).deliver('2.csv')).toBe('loaded');
    expect(await own.values('sql' in config ? 'v2' : 'v')).toBe(values);
  });

  it.each(['json', 'parquet'])('gives a command that works for a nested field in %s', async (format) => {
    const own = await drifting();
    const file = (id: number, n: string) =>
      format === 'json'
        ? `{"id":${id},"l":[{"n":${n},"o":true}]}`
        : parquet(`SELECT ${id} AS id, [{n: ${n}, o: true}] AS l`);
    await own.load(`1.${format}`, await file(1, '7'));
    const [, table, type] =
      /table alter (\S+) --type '([^']+)'/.exec(await own.load(`2.${format}`, await file(2, '15e-1'))) ?? [];
    await alterTable(table, { type });
    expect([await own.deliver(`2.${format}`), await own.values('l[1].n')]).toEqual(['loaded', '7.0 1.5']);
  });

  it.each([
    ['1.10', 'A1', '"1.1" "A1"'],
    ['2025-04-13', '2025-04-13 10:00:00', '"2025-04-13T00:00:00" "2025-04-13T10:00:00"'],
  ])('gives a command that works, where %s does not widen to %s', async (first, second, values) => {
    const own = await drifting({ drift: WIDEN });
    await own.load('1.csv', `id,v\n1,${first}\n`);
    const [, table, type] =
      /table alter (\S+) --type '([^']+)'/.exec(await own.load('2.csv', `id,v\n2,${second}\n`)) ?? [];
    await alterTable(table, { type });
    expect([await own.deliver('2.csv'), await own.values('v')]).toEqual(['loaded', values]);
  });
});
