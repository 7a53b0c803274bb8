import { describe, expect, it } from 'vitest';
import { copy, restoreTable } from '../../../shared/index.js';
import { drifting, FILTER } from '../../support/drifting.js';
import { TABLE } from '../../support/shop.js';
import { rows, workspace } from '../../support/workspace.js';

const CODES = 'id,code\n2,1.10\n3,1.1\n4,2\n';

describe('a column of text', () => {
  it.each([
    FILTER,
    'WITH a AS (SELECT id, code AS c FROM raw) SELECT x.id, x.c AS code FROM a x JOIN range(9) r ON r.range = x.id',
    "SELECT id, coalesce(upper(code), '') AS code FROM raw",
    'SELECT id, min(code) AS code FROM raw GROUP BY id',
  ])('keeps later numbers as typed through %s', async (sql) => {
    const own = await drifting({ sql });
    await own.load('1.csv', 'id,code\n1,A1\n');
    await own.load('2.csv', CODES);
    await own.load('3.csv', 'id,code\n5,TRUE\n');
    expect(await own.values('code')).toBe('"A1" "1.10" "1.1" "2" "TRUE"');
    expect(own.warnings).toEqual([]);
  });

  it('keeps them through a function and stages of their own, and after every name has changed', async () => {
    const nodes = (name: string) => [
      { name, read: {} },
      { name: `${name}_out`, depends_on: [name], transform: { function: (batches) => batches } },
      { name: `${name}_put`, depends_on: [`${name}_out`], write: { ...TABLE, id: 'w' } },
    ];
    const own = await drifting({ nodes: nodes('a'), isolate: true });
    await own.load('1.csv', 'id,code,day\n1,A1,13/04/2025\n');
    const renamed = await own.change({ nodes: nodes('b'), pipeline: 'q', project: 'other' });
    expect(await renamed.load('2.csv', 'id,code,day\n2,1.10,03/04/2025\n')).toBe('loaded');
    expect(await own.values('[code, day::VARCHAR]')).toBe('["A1","2025-04-13"] ["1.10","2025-04-03"]');
  });

  it.each([
    { sql: FILTER },
    { sql: 'SELECT id, CAST(code AS VARCHAR) AS code FROM raw' },
    { sql: 'SELECT id, max(CASE WHEN id > 0 THEN code END) AS code FROM raw GROUP BY id' },
    { node: { transform: { function: (batches) => batches } } },
  ])("starts from the table's types when no memory is there: %j", async (config) => {
    const own = await drifting(config);
    await copy(own.write('first.csv', 'id,code\n1,A1\n'), own.lake());
    await own.load('2.csv', CODES);
    expect(await own.values('code')).toBe('"A1" "1.10" "1.1" "2"');
  });

  it('does not take the type of a column that the query computes under the same name', async () => {
    const own = await drifting({ sql: "SELECT id, strftime(day, '%Y') AS day FROM raw" });
    await copy(own.write('first.csv', 'id,day\n1,none\n'), own.lake());
    await own.load('2.csv', 'id,day\n2,2025-04-13\n');
    expect(await own.values('day')).toBe('"none" "2025"');
  });

  it('keeps them in a copy with SQL', async () => {
    const space = workspace({ 'a.csv': 'id,code\n1,A1\n', 'b.csv': CODES });
    for (const file of ['a.csv', 'b.csv'])
      await copy(space.path(file), space.path('t'), { sql: 'FROM input WHERE id < 3' });
    expect((await rows(space.path('t'))).map(({ code }) => code).sort()).toEqual(['1.10', 'A1']);
  });

  it('keeps them when the first two files race', async () => {
    let first: (() => Promise<unknown>) | undefined = () => own.load('1.csv', 'id,code\n1,A1\n');
    const pause = async (batches) => {
      const other = first;
      first = undefined;
      await other?.();
      return batches;
    };
    const own = await drifting({ node: { transform: { function: pause } } });
    expect(await own.load('2.csv', CODES)).toBe('loaded');
    expect(await own.values('code')).toBe('"A1" "1.10" "1.1" "2"');
  });

  it('keeps them when the race is lost in a later stage of a run that nothing plans again', async () => {
    let first: (() => Promise<unknown>) | undefined = () =>
      copy(own.write('1.csv', 'id,code\n1,A1\n'), own.lake());
    const pause = async (batches) => {
      const other = first;
      first = undefined;
      await other?.();
      return batches;
    };
    const nodes = [
      { name: 'raw', read: { connection: 'landing', path: '2.csv' } },
      { name: 'wait', depends_on: ['raw'], transform: { function: pause } },
      { name: 'out', depends_on: ['raw', 'wait'], transform: { sql: FILTER }, write: TABLE },
    ];
    const own = await drifting({ nodes });
    own.write('landing/2.csv', CODES);
    const record = await own.project.run('p', { isolate: true });
    expect(record.nodes.map(({ node }) => node)).toEqual(['raw', 'wait', 'out']);
    expect(await own.values('code')).toBe('"A1" "1.10" "1.1" "2"');
  });

  it('warns once that a repeated XML element is stored as JSON', async () => {
    const own = await drifting();
    const xml = (id: number, tags: string) => `<rows><row><id>${id}</id>${tags}</row></rows>`;
    await own.load('1.xml', xml(1, '<tag>a</tag>'));
    for (const id of [2, 3]) await own.load(`${id}.xml`, xml(id, '<tag>a</tag><tag>b</tag>'));
    expect(own.warnings).toEqual([expect.stringMatching(/2\.xml: "tag" is a column of text.*JSON text/)]);
  });
});

describe('a spelling', () => {
  it.each(['csv', 'xml'])('is remembered from %s, and forgotten by a restore', async (format) => {
    const file = (id: number, qty: string, day: string) =>
      format === 'csv'
        ? `id\tqty\tday\n${id}\t${qty}\t${day}\n`
        : `<r><row><id>${id}</id><qty>${qty}</qty><day>${day}</day></row></r>`;
    const own = await drifting({ sql: FILTER });
    await own.load(`1.${format}`, file(1, '2', '2025-01-01'));
    await own.load(`2.${format}`, file(2, '1.234.567', '13/04/2025'));
    const before = own.warnings.length;
    await own.load(`3.${format}`, file(3, '1.000', '03/04/2025'));
    expect(await own.values('qty')).toBe('2 1234567 1000');
    expect(await own.values('day')).toBe('"2025-01-01" "2025-04-13" "2025-04-03"');
    expect(own.warnings).toHaveLength(before);
    await restoreTable(own.lake(), { version: 0 });
    expect(await own.load(`4.${format}`, file(4, '1.000', '2025-01-01'))).toMatch(
      /"1.000".*can be 1.000 or 1000/,
    );
  });

  it.each([
    ['id;p\n1;3,50\n', 'id,p\n2,1.250\n', 'p', '3.5 1.25'],
    ['id;p;w\n1;3,50;1,5\n', 'id;p;w\n2;1.250;2.75\n', 'p', '3.5 1.25'],
    [
      'id;a;b\n1;13/04/2025;14/04/2025\n',
      'id;a;b\n2;03/04/2025;03/25/2025\n',
      'a',
      '"2025-04-13" "2025-03-04"',
    ],
  ])('does not hold after %j for a file from another program: %j', async (first, second, column, values) => {
    const own = await drifting();
    await own.load('1.csv', first);
    await own.load('2.csv', second);
    expect(await own.values(column)).toBe(values);
  });

  it('belongs to one source, and not to another that feeds the same table', async () => {
    const own = await drifting();
    await own.load('1.csv', 'id,day\n1,13/04/2025\n');
    const other = await own.change({ pipeline: 'us', upload: { prefix: 'in/us/' } });
    expect(await other.load('us/1.csv', 'id,day\n2,03/04/2025\n')).toMatch(/can be 2025-04-03 or 2025-03-04/);
  });

  it('yields to a file that proves another, after which each file must prove its own', async () => {
    const own = await drifting();
    await own.load('1.csv', 'id,day\n1,13/04/2025\n');
    await own.load('2.csv', 'id,day\n2,04/13/2025\n3,04/05/2025\n');
    expect(own.warnings.at(-1)).toMatch(/earlier files had.*dd\/MM\/yyyy.*MM\/dd\/yyyy/);
    expect(await own.values('day')).toBe('"2025-04-13" "2025-04-13" "2025-04-05"');
    expect(await own.load('3.csv', 'id,day\n4,03/04/2025\n')).toMatch(/line 2, column "day".*"dateFormat"/);
  });

  it.each([
    ['id;qty\n2;1.000\n', /line 2, column "qty": "1.000".*can be 1.000 or 1000/],
    ['id,qty\n2,1.000\n', /line 2, column "qty": "1.000"/],
    ['id,qty\n2,3\n3,"1,500"\n', /line 3, column "qty": "1,500".*can be 1500 or 1.500/],
    ['id,qty\n2,007\n', /line 2, column "qty": "007" is not a valid BIGINT/],
  ])('is not guessed for whole numbers: %j', async (second, message) => {
    const own = await drifting({ sql: FILTER });
    await own.load('1.csv', 'id,qty\n1,12\n');
    expect(await own.load('2.csv', second)).toMatch(message);
    expect(await own.version()).toBe(0);
  });
});

describe('a column without values', () => {
  it.each([undefined, FILTER, 'SELECT * FROM raw UNION ALL SELECT * FROM raw WHERE false'])(
    'takes the type of its first values, through %s',
    async (sql) => {
      const own = await drifting({ sql });
      await own.load('1.csv', 'id,n,day,note\n');
      await own.load('2.csv', 'id,n,day,note\n1,,"",\n');
      await own.load('3.csv', 'id,n,day,note\n2,1.5,2025-04-13,x\n');
      await own.load('4.csv', 'id,n,day,note\n3,,,1.10\n');
      expect(await own.types()).toEqual({ id: 'BIGINT', n: 'DOUBLE', day: 'DATE', note: 'STRING' });
      expect(await own.values('[n::VARCHAR, day::VARCHAR, note]')).toBe(
        '[null,null,null] ["1.5","2025-04-13","x"] [null,null,"1.10"]',
      );
      expect(own.warnings).toEqual([]);
    },
  );

  it.each([undefined, FILTER])('does so at any depth of JSON, through %s', async (sql) => {
    const own = await drifting({ sql });
    await own.load('1.json', '{"id":1,"p":null,"s":{"a":1,"b":null},"l":[],"o":{}}');
    expect(
      await own.load('2.json', '{"id":2,"p":{"x":1},"s":{"b":true},"l":[{"y":1.5}],"o":{"z":"a"}}'),
    ).toBe('loaded');
    expect(await own.types()).toEqual({
      id: 'BIGINT',
      p: 'STRUCT<x: BIGINT>',
      s: 'STRUCT<a: BIGINT, b: BOOLEAN>',
      l: 'ARRAY<STRUCT<y: DOUBLE>>',
      o: 'STRUCT<z: STRING>',
    });
    expect(await own.values('s')).toBe('{"a":1,"b":null} {"a":null,"b":true}');
    expect(await own.values('l')).toBe('[] [{"y":1.5}]');
  });

  it.each([
    { node: { transform: { function: (batches) => batches } } },
    { sql: 'SELECT id, max(n) AS n FROM raw GROUP BY id' },
    { sql: 'SELECT id, n * 1 AS n FROM raw', first: 'id,n\n' },
  ])('gets its type through %j', async ({ first = 'id,n\n1,\n', ...config }) => {
    const own = await drifting(config);
    await own.load('1.csv', first);
    expect(await own.load('2.csv', 'id,n\n2,3000000000.5\n')).toBe('loaded');
    expect((await own.types()).n).toBe('DOUBLE');
  });

  it('gets its type without a rewrite of the files before', async () => {
    const own = await drifting();
    await own.load('1.csv', 'id,n\n1,\n');
    await own.load('2.csv', 'id,n\n2,5\n');
    expect(own.files('lake/t').filter((file) => file.endsWith('.parquet'))).toHaveLength(2);
    expect(await own.values('n')).toBe('null 5');
  });

  it('gets its type in an upsert, and as a partition column', async () => {
    const own = await drifting({ write: { mode: 'upsert', keys: ['id'], partition_by: ['part'] } });
    await own.load('1.csv', 'id,n,part\n1,,\n2,,\n');
    await own.load('2.csv', 'id,n,part\n2,5,7\n');
    expect(await own.values('[n, part]')).toBe('[null,null] [5,7]');
  });
});

describe('a column that only a query sees', () => {
  it('may become a wider number, and fails with its line when it becomes text', async () => {
    const own = await drifting({ sql: 'SELECT id, v / 2 AS half FROM raw' });
    await own.load('1.csv', 'id,v\n1,7\n');
    await own.load('2.csv', 'id,v\n2,2.5\n');
    expect(await own.load('3.csv', 'id,v\n3,n/a\n')).toMatch(
      /3\.csv line 2, column "v": "n\/a" is not a valid DOUBLE/,
    );
    expect(await own.values('half')).toBe('3.5 1.25');
  });

  it('may be text in one file if the query casts it', async () => {
    const own = await drifting({ sql: 'SELECT id, TRY_CAST(v AS DOUBLE) AS n FROM raw' });
    await own.load('1.csv', 'id;v;unused\n1;7,5;1\n');
    await own.load('2.csv', 'id;v;unused\n2;n/a;x\n');
    await own.load('3.csv', 'id;v;unused\n3;1.000;2\n');
    expect(await own.values('n')).toBe('7.5 null 1000.0');
    expect(own.warnings.slice(1)).toEqual([expect.stringMatching(/"v" was DOUBLE in earlier files.*"n\/a"/)]);
  });

  it('is NULL where no JSON record has its key', async () => {
    const own = await drifting({ sql: 'SELECT id, mail FROM raw' });
    await own.load('1.json', '{"id":1,"mail":"a"}');
    await own.load('2.json', '{"id":2}');
    expect(own.warnings).toEqual([]);
    await own.load('3.json', '{"id":3,"e_mail":"c"}');
    expect(await own.values('mail')).toBe('"a" null null');
    expect(own.warnings).toEqual([expect.stringMatching(/no record has "mail".*"e_mail"/)]);
  });

  it('is remembered among thousands', async () => {
    const names = Array.from(
      { length: 1500 },
      (_, at) => `c${((at + 1) * 2654435761).toString(36)}${Math.sin(at).toString(36).slice(-9)}`,
    );
    const own = await drifting({
      sql: `SELECT id, concat_ws('', *COLUMNS('${names.at(-1)}')) AS v FROM raw`,
    });
    const file = (id: number, value: string) => `id,${names}\n${id},${names.map(() => value)}\n`;
    await own.load('1.csv', file(1, 'A1'));
    await own.load('2.csv', file(2, '1.10'));
    expect(await own.values('v')).toBe('"A1" "1.10"');
  });
});

describe('times', () => {
  const [local, zoned] = ['id,at\n1,2025-06-20 10:00:00\n', 'id,at\n2,2025-06-20T10:00:00+02:00\n'];

  it('with a zone are refused among local ones, until "timezone" says where those are', async () => {
    const own = await drifting({ sql: FILTER });
    await own.load('1.csv', local);
    expect(await own.load('2.csv', zoned)).toMatch(/line 2, column "at".*"timezone"/);
    const fixed = await own.change({ read: { options: { timezone: 'Europe/London' } } });
    await fixed.load('2.csv', zoned);
    expect(await own.values('"at"::VARCHAR')).toBe('"2025-06-20 10:00:00" "2025-06-20 09:00:00"');
  });

  it('without a zone get a warning among instants, and none with "timezone"', async () => {
    const own = await drifting();
    await own.load('2.csv', zoned);
    await own.load('1.csv', local);
    expect(own.warnings).toEqual([expect.stringMatching(/read as UTC.*"timezone"/)]);
    const fixed = await own.change({ read: { options: { timezone: 'Europe/Berlin' } } });
    await fixed.load('3.csv', local.replace('\n1', '\n3'));
    expect(await own.values('hour("at")')).toBe('10 8 8');
    expect(fixed.warnings).toEqual([]);
  });
});

it('loads the folder month=01 after month=12', async () => {
  const own = await drifting({ sql: FILTER, drift: { misfits: 'widen' } });
  await own.load('month=12/a.csv', 'id\n1\n');
  await own.load('month=01/a.csv', 'id\n2\n');
  expect(await own.values('month')).toBe('12 1');
});

it('reads a file without a header as the ones before, though its first row looks like one', async () => {
  const own = await drifting({ sql: 'SELECT _c1 AS id, _c2 AS name FROM raw' });
  await own.load('1.csv', '2025-01-13,-12,shop\n2025-01-14,-3,cafe\n');
  await own.load('2.csv', 'unknown,,bar\n');
  expect(await own.values('name')).toBe('"shop" "cafe" "bar"');
});

describe('a misfit in a row that the query leaves out', () => {
  const sql = "SELECT * FROM raw WHERE TRY_CAST(id AS INT) IS NOT NULL AND kind <> 'note'";

  it('does no harm, and one that stays in fails with its line, also from a later stage', async () => {
    const nodes = [
      { name: 'raw', read: {} },
      { name: 'out', depends_on: ['raw'], transform: { sql }, write: TABLE },
    ];
    const own = await drifting({ nodes, isolate: true });
    await own.load('1.csv', 'id,kind,v\n1,a,7\n');
    expect(await own.load('2.csv', 'id,kind,v\n2,a,8\nsubtotal,a,8\n9,note,none\n3,a,9\n')).toBe('loaded');
    expect(await own.load('3.csv', 'id,kind,v\n4,a,007\n')).toMatch(/3\.csv line 2, column "v": "007"/);
    expect([await own.values('v'), await own.types()]).toEqual([
      '7 8 9',
      { id: 'BIGINT', kind: 'STRING', v: 'BIGINT' },
    ]);
  });

  it('never lets a spelt number through as another', async () => {
    const own = await drifting({ sql });
    await own.load('1.csv', 'id;kind;v;price\n1;a;7;1\n');
    expect(await own.load('2.csv', 'id;kind;v;price\n2;a;1.000;1\n9;note;none;3,50\n')).toMatch(
      /2\.csv line/,
    );
  });
});

it.each([
  ['7', '007', {}, '7 7', /"s=007" is read as the number 7/],
  ['1.1', '1.10', {}, '1.1 1.1', /"s=1.10" is read as the number 1.1/],
  ['7', '007', { drift: { misfits: 'widen' } }, '"7" "007"', undefined],
])('keeps the folders %s and %s apart, or warns (%j)', async (first, second, config, values, warning) => {
  const own = await drifting(config);
  await own.load(`s=${first}/a.csv`, 'id\n1\n');
  await own.load(`s=${second}/a.csv`, 'id\n2\n');
  expect([await own.values('s'), own.warnings]).toEqual([
    values,
    warning ? [expect.stringMatching(warning)] : [],
  ]);
});

it('never merges the folders of two keys', async () => {
  const own = await drifting({ write: { mode: 'upsert', keys: ['s', 'id'] } });
  await own.load('s=7/a.csv', 'id\n1\n');
  expect(await own.load('s=007/a.csv', 'id\n1\n')).toMatch(/column "s": "007" is not a valid BIGINT/);
});

it.each([
  ['SELECT id, s.a AS v FROM raw', '"s":{"a":1,"b":2}', '"s":{"a":2,"b":"x"}', '1 2'],
  ["SELECT id, k IN ('1', '2') AS v FROM raw", '"k":1', '"k":"A"', 'true false'],
  ['SELECT id, day(CAST(t AS DATE)) AS v FROM raw', '"t":"2025-01-01"', '"t":"2025-01-03T10:00:00Z"', '1 3'],
])('lets a type change where no table holds it and %s can take it', async (sql, first, second, values) => {
  const own = await drifting({ sql });
  await own.load('1.json', `{"id":1,${first}}`);
  await own.load('2.json', `{"id":2,${second}}`);
  expect(await own.values('v')).toBe(values);
});
