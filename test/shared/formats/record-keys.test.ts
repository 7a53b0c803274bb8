import { describe, expect, it } from 'vitest';
import { copy } from '../../../shared/library/copy.js';
import { rows, sorted, warnings, workspace } from '../../support/workspace.js';

const range = (count: number) => Array.from({ length: count }, (_, at) => at);
const jsonl = (records: object[]) => records.map((record) => JSON.stringify(record)).join('\n');
const file = (records: object[]) => workspace().write('a.json', jsonl(records));
const keyed = (count: number, value: (at: number) => unknown = (at) => at) =>
  Object.fromEntries(range(count).map((at) => [`k${at}`, value(at)]));

async function typeOf(source: string, column: string) {
  const [{ type }] = await rows(source, { sql: `SELECT typeof(${column}) AS type FROM input LIMIT 1` });
  return type;
}

/** Appends each file to one table, and gives its path. */
async function loaded(...files: object[][]) {
  const table = workspace().path('t');
  for (const records of files)
    await copy(file(records), table, { writeOptions: { mergeSchema: true }, log: () => undefined });
  return table;
}

describe('objects with many keys', () => {
  const sparse = range(600).map((id) => ({ id, p: { [`k${id}`]: id } }));
  const sparseRecords = range(600).map((id) => ({ id, [`k${id}`]: id }));

  it('reads a sparse object as a map, with no warning', async () => {
    const { log, messages } = warnings();
    expect(await rows(file(sparse), { log })).toEqual(sparse);
    expect(await typeOf(file(sparse), 'p')).toBe('MAP(VARCHAR, BIGINT)');
    expect(messages).toEqual([]);
  });

  it('keeps the usual keys of a sparse record as columns, and gathers the others', async () => {
    const { log, messages } = warnings();
    const found = await rows(file([...sparseRecords, { id: 600 }]), { log });
    expect(found).toEqual([
      ...range(600).map((id) => ({ id, _other_keys: { [`k${id}`]: id } })),
      { id: 600, _other_keys: null },
    ]);
    expect(messages).toEqual([expect.stringContaining('"_other_keys"')]);
  });

  it('reads its own export of such records in the same way', async () => {
    const exported = [
      { id: 1, _other_keys: { a: 1 } },
      { id: 2, _other_keys: { b: 2 } },
    ];
    expect(await rows(file(exported))).toEqual(exported);
  });

  it('respells the columns beside the map', async () => {
    const source = file(sparseRecords.map((record) => ({ ...record, day: '13/04/2025' })));
    expect((await rows(source))[7]).toEqual({ id: 7, day: '2025-04-13', _other_keys: { k7: 7 } });
  });

  it('gives the values of a map one type, which is text where their kinds mix', async () => {
    const objects = range(600).map((id) => ({ p: { [`k${id}`]: id % 2 ? { a: id } : { b: 'x' } } }));
    expect(await typeOf(file(objects), 'p')).toBe('MAP(VARCHAR, STRUCT(b VARCHAR, a BIGINT))');
    expect((await rows(file([...sparse, { p: { x: [1], y: 'z' } }]))).at(-1).p).toEqual({ x: '[1]', y: 'z' });
  });

  it('has room for more keys than it tells apart', async () => {
    const source = file(range(21_000).map((id) => ({ p: { [`k${id}`]: id < 20_999 ? id : 0.5 } })));
    expect((await rows(source, { sql: 'FROM input OFFSET 20999' }))[0]).toEqual({ p: { k20999: 0.5 } });
  });

  it.each([
    ['wide', [keyed(700), keyed(700)], 700],
    [
      'somewhat sparse',
      range(10).map((row) => Object.fromEntries(range(60).map((at) => [`k${row}x${at}`, 1]))),
      600,
    ],
    ['sparse but narrow', range(200).map((id) => ({ [`k${id}`]: id })), 200],
  ])('keeps a record that is %s as columns or a struct', async (_, records, count) => {
    expect(Object.keys((await rows(file(records), { limit: 1 }))[0])).toHaveLength(count);
    expect(await typeOf(file(records.map((p) => ({ p }))), 'p')).toMatch(/^STRUCT/);
  });

  it('makes maps of the widest objects when the fields of all are too many', async () => {
    const source = file([{ small: { a: 1 }, p: keyed(100, () => keyed(30)) }]);
    expect(await typeOf(source, 'p')).toMatch(/^MAP\(VARCHAR, STRUCT\(k0 BIGINT/);
    expect(await typeOf(source, 'small')).toBe('STRUCT(a BIGINT)');
  });

  it('reads a later file as the table has it', async () => {
    const map = await loaded(sparse, [{ id: 600, p: { new: 1 } }]);
    expect((await sorted(map, 'id')).at(-1)).toEqual({ id: 600, p: { new: 1 } });
    const gathered = await loaded(sparseRecords, [{ id: 600, k1: 5 }]);
    expect((await sorted(gathered, 'id')).at(-1)).toEqual({ id: 600, _other_keys: { k1: 5 } });
    expect(await typeOf(await loaded([{ id: -1, p: { k0: 1 } }], sparse), 'p')).toMatch(/^STRUCT/);
  });
});

describe('keys that differ only in case', () => {
  it.each([
    [[{ e: 'trade', E: 17 }], [{ e: 'trade', E_1: 17 }]],
    [[{ E: 17, e: 'trade' }], [{ e: 'trade', E_1: 17 }]],
    [
      [{ E: 1 }, { E: 2, e: 'x' }],
      [
        { e: null, E_1: 1 },
        { e: 'x', E_1: 2 },
      ],
    ],
    [[{ d: [{ k: { T: 1, t: 'x' } }] }], [{ d: [{ k: { t: 'x', T_1: 1 } }] }]],
    [[{ AB: 1, Ab: 2, ab: 3 }], [{ ab: 3, Ab_1: 2, AB_2: 1 }]],
    [
      [{ e: 1, E: 2, E_1: 3 }, { E: 4 }],
      [
        { e: 1, E_2: 2, E_1: 3 },
        { e: null, E_2: 4, E_1: null },
      ],
    ],
    [[{ e: 1, E: 2, e_1: 3 }], [{ e: 1, E_2: 2, e_1: 3 }]],
    [[{ t: '13/04/2025', T: '4/13/2025' }], [{ t: '2025-04-13', T_1: '2025-04-13' }]],
  ])('reads %j with a suffix and a warning', async (records, expected) => {
    const { log, messages } = warnings();
    expect(await rows(file(records), { log })).toEqual(expected);
    expect(messages[0]).toMatch(/a\.json: the key .* only in case/);
  });

  it('takes spellings that never meet in one object for one column', async () => {
    expect(await rows(file([{ Id: 1 }, { id: 2 }]))).toEqual([{ Id: 1 }, { Id: 2 }]);
  });

  it('puts a lone key of a later file in its own column', async () => {
    const table = await loaded(
      [{ id: 1, e: 1, E: 2, s: { t: 1, T: 2 } }],
      [{ id: 2, E: 3, s: { T: 4 } }],
      [{ id: 3, e: 5, s: { t: 6 } }],
    );
    expect(await sorted(table, 'id')).toEqual([
      { id: 1, e: 1, E_1: 2, s: { t: 1, T_1: 2 } },
      { id: 2, e: null, E_1: 3, s: { t: null, T_1: 4 } },
      { id: 3, e: 5, E_1: null, s: { t: 6, T_1: null } },
    ]);
  });

  it('leaves the plain name with the key that had it first', async () => {
    const table = await loaded([{ E: 1 }], [{ e: 2, E: 3 }], [{ e: 4 }]);
    expect(await sorted(table, 'E')).toEqual([
      { E: 1, e_1: null },
      { E: 3, e_1: 2 },
      { E: null, e_1: 4 },
    ]);
  });

  it('follows a schema in the same way, but takes no suffix for a twin without its plain column', async () => {
    const source = file([{ E: 1 }, { E: 2, e: 3 }]);
    expect(await rows(source, { schema: 'e INT, E_1 INT' })).toEqual([
      { e: null, E_1: 1 },
      { e: 3, E_1: 2 },
    ]);
    expect(await rows(source, { schema: 'E_1 INT' })).toEqual([{ E_1: null }, { E_1: null }]);
  });

  it('names an empty key', async () => {
    expect(await rows(file([{ '': 1, s: { '': 'x' } }]))).toEqual([
      { _empty_key: 1, s: { _empty_key: 'x' } },
    ]);
  });
});

describe('deep nesting', () => {
  const nested = (levels: number, inner: unknown, wrap: (value: unknown) => unknown) =>
    range(levels).reduce(wrap, inner);

  it.each([
    ['objects', 32, (a: unknown) => ({ a })],
    ['lists', 16, (item: unknown) => [item]],
  ])('keeps %s below %i levels as JSON text', async (_, levels, wrap) => {
    const { log, messages } = warnings();
    expect(await rows(file([{ v: nested(levels, 1, wrap) }]), { log })).toEqual([
      { v: nested(levels, 1, wrap) },
    ]);
    expect(messages).toEqual([]);
    expect(await rows(file([{ v: nested(45, 1, wrap) }]), { log })).toEqual([
      { v: nested(levels, JSON.stringify(nested(45 - levels, 1, wrap)), wrap) },
    ]);
    expect(messages).toEqual([expect.stringContaining('nested too deep')]);
  });
});

describe('a large record', () => {
  const schema =
    'id INT, pad STRING, v ARRAY<STRUCT<d: DECIMAL(20,2), t: TIMESTAMP, b: BINARY, f: DOUBLE, m: MAP<INT, BOOLEAN>, l: ARRAY<DATE>>>';
  const v = [
    {
      d: '123456789012345678.91',
      t: '2025-01-02T03:04+02:00',
      b: 'AAE=',
      f: 'NaN',
      m: { 1: true },
      l: ['2025-01-02', null],
    },
    null,
    { m: {}, l: [], f: 0.1 },
  ];
  const pad = 'é'.repeat(2 << 20);

  it('gives the values that it would when small, in order with its neighbours', async () => {
    const read = (padding: string) =>
      rows(file([{ id: 1, v }, { id: 2, pad: padding, v }, { id: 3, v }, { id: 4 }]), {
        schema,
        columns: ['id', 'v'],
      });
    const found = await read(pad);
    expect(found.map(({ id }) => id)).toEqual([1, 2, 3, 4]);
    expect(found[1].v[0]).toMatchObject({ b: 'AAE=', m: { 1: true }, l: ['2025-01-02', null] });
    expect(found).toEqual(await read(''));
  });

  it('is renamed and respelt in all its parts', async () => {
    const source = file([{ pad, v: [{ n: '1,5', N: 2 }] }]);
    expect(await rows(source, { options: { decimalSeparator: ',' }, columns: ['v'] })).toEqual([
      { v: [{ n: 1.5, N_1: 2 }] },
    ]);
  });
});
