import { utimesSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { drifting, FILTER, parquet } from '../../support/drifting.js';
import { TABLE } from '../../support/shop.js';
import { OUT, streamProject } from '../../support/streams.js';

const QUARANTINE = { expect: { on_fail: 'quarantine' } };

describe('files that arrive together', () => {
  it.each([
    [{ sql: 'SELECT id, CAST(v AS VARCHAR) AS v FROM raw' }, ['7', '2.50', '8'], '"7" "2.50" "8"'],
    [{ sql: FILTER, node: QUARANTINE }, ['7', 'n/a', '8'], '7 8'],
    [{ node: QUARANTINE }, ['7', '"1,500"', '"1,234,567"', '"2,500"'], '7 1234567 2500'],
    [{}, ['03/04/2025', '13/04/2025'], '"03/04/2025" "13/04/2025"'],
    [{}, ['', '1.10', 'A1'], 'null 1.1'],
  ])('give what they would give one by one: %j %j', async (config, values, expected) => {
    const own = await drifting(config);
    await own.together(
      Object.fromEntries(values.map((value, at) => [`${at}.csv`, `id,v\n${at + 1},${value}\n`])),
    );
    expect(await own.values('v')).toBe(expected);
  });

  it('are refused where one by one they would be, once their spellings have differed', async () => {
    const own = await drifting();
    await own.load('1.csv', 'id;v\n1;1,5\n');
    await own.load('2.csv', 'id;v\n2;3.75\n');
    const outcomes = await own.together({ '3.csv': 'id;v\n3;4.5\n', '4.csv': 'id;v\n4;2.500\n' });
    expect(outcomes).toEqual(['loaded', expect.stringMatching(/can be 2.500 or 2500/)]);
  });

  it('keep the plain text of an XML element that has an attribute in a later file', async () => {
    const own = await drifting();
    const xml = (id: number, t: string) => `<r><o><id>${id}</id>${t}</o></r>`;
    await own.together({ '1.xml': xml(1, '<t>a</t>'), '2.xml': xml(2, '<t k="1">c</t>') });
    expect(await own.values('t')).toMatch(/^"a" "\{/);
  });

  it.each([
    [{ read: { schema: 'id INT' } }, 'colour\nred\n', /has no column "id"/],
    [{}, 'id,more\n2,\n', /column "more" that the target does not/],
  ])('do not hide a file that would fail alone: %j %j', async (config, odd, message) => {
    const own = await drifting(config);
    const outcomes = await own.together({ '1.csv': 'id\n1\n', '2.csv': odd, '3.csv': 'id\n3\n' });
    expect(outcomes).toEqual(['loaded', expect.stringMatching(message), 'loaded']);
  });

  it('keep their own types, also when a later stage reads them', async () => {
    const nodes = [
      { name: 'raw', read: { format: 'parquet' } },
      {
        name: 'out',
        depends_on: ['raw'],
        transform: { sql: 'SELECT id, v::VARCHAR AS v FROM raw' },
        write: TABLE,
      },
    ];
    const own = await drifting({ nodes, isolate: true });
    await own.together({
      'a.parquet': await parquet('SELECT 1 AS id, 7 AS v'),
      'b.parquet': await parquet('SELECT 2 AS id, 2.5::DOUBLE AS v'),
    });
    expect(await own.values('v')).toBe('"7" "2.5"');
  });

  it('share one commit when the first says all, and warn once', async () => {
    const own = await drifting({ sql: FILTER });
    await own.together({
      'a.csv': 'id;v;code\n1;2,5;A1\n',
      'b.csv': 'id;v;code\n2;1.000;1.10\n',
      'c.csv': 'id;v;code\n3;;7\n',
    });
    expect([await own.version(), await own.values('[v::VARCHAR, code]')]).toEqual([
      0,
      '["2.5","A1"] ["1000.0","1.10"] [null,"7"]',
    ]);
    expect(own.warnings).toHaveLength(1);
    await own.load('d.csv', 'id;v;code\n4;2.000;x\n');
    expect(await own.values('v')).toBe('2.5 1000.0 null 2000.0');
  });
});

describe('a stream of files', () => {
  async function stream(node: object, files: string[], settings = {}, format = 'csv') {
    const read = { format: 'file_stream', connection: 'landing', path: 'in' };
    const own = await streamProject({ nodes: [{ name: 'raw', read, write: OUT, ...node }], ...settings });
    files.forEach((content, at) =>
      utimesSync(own.write(`landing/in/${at}.${format}`, content), at + 1, at + 1),
    );
    return own;
  }

  it.each(['available_now', 'once'])(
    'keeps a stored value when a file without its column shares a batch (%s)',
    async (trigger) => {
      const write = { ...OUT, mode: 'upsert', keys: ['id'] };
      const files = ['id,name,mail\n1,a,a@x\n', 'id,name,mail\n2,b,b@x\n', 'id,name\n1,ann\n'];
      const own = await stream({ write }, files, { streaming: { trigger } });
      await own.drain();
      expect(await own.table()).toEqual([
        { id: 1, name: 'ann', mail: 'a@x' },
        { id: 2, name: 'b', mail: 'b@x' },
      ]);
    },
  );

  it('keeps a stored field of a struct in the same way', async () => {
    const files = ['{"id":1,"s":{"a":1,"b":1}}', '{"id":2,"s":{"a":2,"b":2}}', '{"id":1,"s":{"a":3}}'];
    const own = await stream({ write: { ...OUT, mode: 'upsert', keys: ['id'] } }, files, {}, 'json');
    await own.drain();
    expect((await own.table()).map(({ s }) => s)).toEqual([
      { a: 3, b: 1 },
      { a: 2, b: 2 },
    ]);
  });

  it('remembers types and spellings from batch to batch', async () => {
    const own = await stream({ transform: { sql: FILTER } }, ['id,code,day\n1,A1,13/04/2025\n']);
    await own.drain();
    own.write('landing/in/later.csv', 'id,code,day\n2,1.10,03/04/2025\n');
    await own.drain();
    expect((await own.table())[1]).toEqual({ id: 2, code: '1.10', day: '2025-04-03' });
  });

  it('loads the files before one that does not fit, and goes on once that is fixed', async () => {
    const own = await stream({}, ['id,v\n1,7\n', 'id,v\n2,8\n', 'id,v\n3,x\n', 'id,v\n4,9\n']);
    await expect(own.drain()).rejects.toThrow(/2\.csv line 2, column "v"/);
    expect(await own.table()).toHaveLength(2);
    own.write('landing/in/2.csv', 'id,v\n3,0\n');
    await own.drain();
    expect((await own.table()).map(({ v }) => v)).toEqual([7, 8, 0, 9]);
  });
});
