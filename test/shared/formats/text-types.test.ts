import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { TextProfile } from '../../../shared/formats/text/profile.js';
import { copy, schema } from '../../../shared/index.js';
import { formatType } from '../../../shared/schema/ddl.js';
import { lines, rows, workspace } from '../../support/workspace.js';

const file = (content: string | Uint8Array, name = 'a.csv') => workspace().write(name, content);
const types = async (path: string) => (await schema(path)).map(({ type }) => type);

describe('type inference', () => {
  it.each([
    [['1', '-9223372036854775808'], 'BIGINT'],
    [['1', '9223372036854775808'], 'DECIMAL(38,0)'],
    [['1', '9'.repeat(39)], 'STRING'],
    [['1', '2.5', '1e-3', 'NaN'], 'DOUBLE'],
    [['0.30000000000000004'], 'DOUBLE'],
    [['0.123456789012345678'], 'DECIMAL(38,18)'],
    [['9007199254740993', '0.5'], 'DECIMAL(38,1)'],
    [['1.5e400'], 'STRING'],
    [['12', '007'], 'STRING'],
    [['12E3', '7'], 'STRING'],
    [['+4915112345'], 'STRING'],
    [['true', 'FALSE'], 'BOOLEAN'],
    [['2024-02-29'], 'DATE'],
    [['2023-02-29'], 'STRING'],
    [['2024-03-01', '2024-03-01 10:00:00.123456'], 'TIMESTAMP_NTZ'],
    [['2024-03-01T10:00:00.123456789Z'], 'STRING'],
    [['2024-03-01T10:00:00Z', '2024-03-01T10:00:00'], 'STRING'],
  ])('gives %j the type %s', (values, type) => {
    const profile = new TextProfile();
    for (const value of values) profile.observeText(value);
    expect(formatType(profile.type())).toBe(type);
  });

  it('widens a column for a value that comes late, and keeps every value', async () => {
    const path = file(`a,b,c\n${'4,4,4\n'.repeat(25_000)}2.6,007,n/a\n`);
    expect(await types(path)).toEqual(['DOUBLE', 'STRING', 'STRING']);
    expect(await rows(path, { sql: 'SELECT *, count(*) AS n FROM input GROUP BY ALL ORDER BY n' })).toEqual([
      { a: 2.6, b: '007', c: 'n/a', n: 1 },
      { a: 4, b: '4', c: '4', n: 25_000 },
    ]);
  });

  it('keeps every digit, through a table too', async () => {
    const space = workspace({ 'a.csv': 'zip,id\n00420,31000000000000000007\n' });
    await copy(space.path('a.csv'), space.path('t'));
    expect(await lines(space.path('t'))).toEqual(['{"zip":"00420","id":31000000000000000007}']);
  });

  it('reads times with offsets, with or without seconds, as instants', async () => {
    expect(await rows(file('at\n2024-03-01T01:00:00+05:30\n2024-03-01T09:15Z\n'))).toEqual([
      { at: '2024-02-29T19:30:00Z' },
      { at: '2024-03-01T09:15:00Z' },
    ]);
  });

  it('never changes a whole number, whatever else its column holds', async () => {
    const digits = fc.oneof(
      fc.bigInt(-(10n ** 40n), 10n ** 40n),
      fc.bigInt(-(2n ** 64n), 2n ** 64n),
      fc.bigInt(-999n, 999n),
    );
    const columns = fc.sample(fc.tuple(digits, digits, fc.constantFrom('1', '0.5', 'x', '')), {
      seed: 7,
      numRuns: 150,
    });
    const text = [0, 1, 2].map((row) => columns.map((column) => column[row]).join(',')).join('\n');
    const printed = await lines(file(text), { options: { header: false } });
    for (const row of [0, 1]) {
      const values = [...printed[row].matchAll(/:"?(-?\d+)(?:\.0)?"?[,}]/g)].map(([, value]) =>
        BigInt(value),
      );
      expect(values).toEqual(columns.map((column) => column[row]));
    }
  });
});

describe('CSV', () => {
  it('takes a first line without a delimiter for the header of one column', async () => {
    expect(await rows(file('note\nok\nleft;right\n'))).toEqual([{ note: 'ok' }, { note: 'left;right' }]);
  });

  it('names the line of a row that is wider than the header', async () => {
    await expect(rows(file('a,b\n"x\ny",2\n1,2,3\n'))).rejects.toThrow(
      /a\.csv line 4: the row has 3 fields but the header has 2/,
    );
  });

  it('names the line of a quote that is never closed', async () => {
    await expect(rows(file('a,b\n1,2\n3,"x\n4,y\n'))).rejects.toThrow(
      /line 3: a quote is opened and never closed/,
    );
  });

  it('names line, column and value where a declared type does not fit', async () => {
    await expect(
      rows(file('id,amount\n1,2.50\n2,"12,5x"\n'), { schema: 'id INT, amount DECIMAL(5,2)' }),
    ).rejects.toThrow(/a\.csv line 3, column "amount": "12,5x" is not a valid DECIMAL\(5,2\)/);
    await expect(rows(file('id\n2.5\n'), { schema: 'id INT' })).rejects.toThrow(/line 2, column "id": "2.5"/);
    await expect(rows(file('id\n2147483648\n'), { schema: 'id INT' })).rejects.toThrow(
      /"2147483648" is not a valid INT/,
    );
  });

  it('matches a schema to the header by name, and to a file without one by position', async () => {
    expect(await rows(file('B,a\n007,2\n'), { schema: 'a DOUBLE, b INT' })).toEqual([{ a: 2, b: 7 }]);
    expect(await rows(file('1,x\n'), { schema: 'a INT, b STRING', options: { header: false } })).toEqual([
      { a: 1, b: 'x' },
    ]);
    await expect(rows(file('a\n1\n'), { schema: 'b INT' })).rejects.toThrow(/has no column "b"/);
  });

  it('keeps NULL and the empty string apart', async () => {
    expect(await rows(file('s,n\n"",""\n,\nx,1\n'), { options: { skipEmptyRows: false } })).toEqual([
      { s: '', n: null },
      { s: null, n: null },
      { s: 'x', n: 1 },
    ]);
  });

  it('commits nothing from a gzip file that is cut off', async () => {
    const whole = gzipSync(`id\n${Array.from({ length: 50_000 }, (_, at) => at).join('\n')}\n`);
    const space = workspace({ 'whole.csv.gz': whole, 'cut.csv.gz': whole.subarray(0, whole.length >> 1) });
    await expect(copy(space.path('cut.csv.gz'), space.path('t'))).rejects.toThrow(
      /cut\.csv\.gz is cut off or damaged/,
    );
    expect(space.files()).toEqual(['cut.csv.gz', 'whole.csv.gz']);
    expect((await copy(space.path('whole.csv.gz'), space.path('t'))).metrics.rows).toBe(50_000);
  });

  it.each(['\n', '\r\n', '\r'])(
    'reads any quoted text back as it was, with line ending %j',
    async (ending) => {
      const cell = fc.string({
        unit: fc.constantFrom('a', ',', '"', '\n', '\r', ' ', 'é', '😀', ';', '\\', '#'),
        maxLength: 8,
      });
      const data = fc.sample(fc.tuple(cell, cell), { seed: 11, numRuns: 400 });
      const text = [
        'a,b',
        ...data.map((row) => row.map((value) => `"${value.replaceAll('"', '""')}"`).join(',')),
      ].join(ending);
      expect(await rows(file(text))).toEqual(data.map(([a, b]) => ({ a, b })));
    },
  );
});

describe('JSON', () => {
  it('makes a column of a key that comes late', async () => {
    const path = file(`${'{"id":1}\n'.repeat(25_000)}{"id":2,"coupon":"K"}\n`, 'a.jsonl');
    expect(await rows(path, { where: 'coupon IS NOT NULL' })).toEqual([{ id: 2, coupon: 'K' }]);
  });

  it.each([
    ['lines', '{"a":1}\n{"a":2}\n', [1, 2]],
    ['an array', '[\n {"a": 1},\n {"a": 2}\n]', [1, 2]],
    ['one document', '{\n "a": 1\n}', [1]],
    ['an empty array', '[]', []],
  ])('reads %s', async (_, text, values) => {
    expect(await rows(file(text, 'a.json'))).toEqual(values.map((a) => ({ a })));
  });

  it('keeps digits, nesting and values of mixed kinds', async () => {
    const first =
      '{"id":31000000000000000007,"p":0.12345678901234567891,"s":{"t":[1,2],"on":"2024-03-01"},"m":1}';
    expect(await lines(file(`${first}\n{"m":{"x":true}}`, 'a.json'))).toEqual([
      first.replace('"m":1', '"m":"1"'),
      String.raw`{"id":null,"p":null,"s":null,"m":"{\"x\":true}"}`,
    ]);
  });

  it('reads records and characters that straddle its buffers', async () => {
    const data = Array.from({ length: 30_000 }, (_, at) => ({ at, text: '😀é'.repeat(at % 23) }));
    const path = file(JSON.stringify(data), 'a.json');
    expect(await rows(path, { sql: 'SELECT count(*) AS n, sum(length(text)) AS chars FROM input' })).toEqual([
      { n: 30_000, chars: data.reduce((sum, { at }) => sum + 2 * (at % 23), 0) },
    ]);
  });

  it.each([
    ['{"a":1}\n{"a":2,}\n', /line 2: .*a key in double quotes/],
    ['[{"a":1},\n{"a":2}', /line 2: .*found the end/],
    ['{"a":1,"a":2}', /the key "a" twice/],
    ['[1,2]', /expected an object/],
  ])('refuses %j and says where', async (text, message) => {
    await expect(rows(file(text, 'a.json'))).rejects.toThrow(message);
  });
});
