import { describe, expect, it } from 'vitest';
import { copy } from '../../../shared/index.js';
import { lines, rows, warnings, workspace } from '../../support/workspace.js';

/** The values of column `v`, as exact JSON text, and the warnings. */
async function read(content: string, options = {}, file = 'a.csv') {
  const { messages, log } = warnings();
  const found = await lines(workspace({ [file]: content }).path(file), {
    ...options,
    sql: 'SELECT v FROM input',
    log,
  });
  return { values: found.map((line) => line.slice('{"v":'.length, -1)).join(' '), messages };
}

describe("one column's spelling", () => {
  it.each([
    ['a.tsv', 'v\tprice\n1.200\t3,50\n950\t1.204,25\n'],
    ['a.csv', 'v,price\n1.200,"3,50"\n950,"1.204,25"\n'],
    [
      'a.xml',
      '<r><row><v>1.200</v><price>3,50</price></row><row><v>950</v><price>1.204,25</price></row></r>',
    ],
    ['b.csv', 'v,price\n"1,200",3.5\n950,4\n'],
  ])('is evidence for the others in %s', async (file, content) => {
    const { values, messages } = await read(content, {}, file);
    expect(values).toBe('1200 950');
    expect(messages).toContainEqual(expect.stringMatching(/column "v".*read as 1200, as other columns are/));
  });

  it('settles the order of day and month too', async () => {
    expect((await read('d,v\n04/13/2025,03/04/2025\n')).values).toBe('"2025-03-04"');
  });

  it('settles nothing where other columns disagree', async () => {
    const { values, messages } = await read('v\ta\tb\n1.200\t3,50\t2.5\n');
    expect(values).toBe('"1.200"');
    expect(messages).toContainEqual(expect.stringMatching(/"1.200" can be 1.200 or 1200/));
  });

  it('leaves plain fractions alone in a clean file', async () => {
    expect(await read('v,place\n52.520,"Berlin, DE"\n')).toEqual({ values: '52.52', messages: [] });
  });
});

describe('the advice of a warning', () => {
  it.each([
    ['v\n1.234.567\n', /decimalSeparator: ","/, { options: { decimalSeparator: ',' } }, '1234567'],
    ['v\n1.234.567\n', /"schema_hints"/, { schemaHints: 'v STRING' }, '"1.234.567"'],
    [
      'id;v\n1;+50,00\n2;-12,50\n',
      /decimalSeparator: ","/,
      { options: { decimalSeparator: ',' } },
      '50.0 -12.5',
    ],
    [
      'v\n$12.50\n-$3.00\n',
      /"\$12.50" stay text, because of their unit/,
      { schemaHints: 'v STRING' },
      '"$12.50" "-$3.00"',
    ],
    ['id;v\n1;12,5 %\n', /their unit/, { schemaHints: 'v STRING' }, '"12,5 %"'],
    [
      'v\n13.04.2025 1:05 PM\n',
      /dateFormat: "dd\/MM\/yyyy"/,
      { options: { dateFormat: 'dd/MM/yyyy' } },
      '"2025-04-13T13:05:00"',
    ],
    [
      'v\n"Apr 13th, 2025"\n',
      /dateFormat: "MMM d, yyyy"/,
      { options: { dateFormat: 'MMM d, yyyy' } },
      '"2025-04-13"',
    ],
    [
      'v\n03/04/2025\n',
      /or dateFormat: "MM\/dd\/yyyy"/,
      { options: { dateFormat: 'MM/dd/yyyy' } },
      '"2025-03-04"',
    ],
    ['v\n03/04/25\n', /dd\/MM\/yy\./, { options: { dateFormat: 'dd/MM/yy' } }, '"2025-04-03"'],
    ['v\n22.02.18\n', /dd\.MM\.yy\./, { options: { dateFormat: 'dd.MM.yy' } }, '"2018-02-22"'],
    ['v\n2/20/19\n', /MM\/dd\/yy\./, { options: { dateFormat: 'MM/dd/yy' } }, '"2019-02-20"'],
    ['v\n10 Feb 18\n', /dd MMM yy\./, { options: { dateFormat: 'dd MMM yy' } }, '"2018-02-10"'],
    ['a,v\n"x","1"\n"y","n/a"\n', /"nullValue"/, { options: { nullValue: 'n/a' } }, '1 null'],
    ['v\n1\nn/a\n', /"nullValue"/, { options: { nullValue: 'n/a' } }, '1 null'],
    [
      'v\n2025-06-20 10:00\n2025-06-20T10:00:00Z\n',
      /"timezone"/,
      { options: { timezone: 'Europe/Berlin' } },
      '"2025-06-20T08:00:00Z" "2025-06-20T10:00:00Z"',
    ],
  ])('works for %j, and ends the warning', async (content, advice, options, values) => {
    expect((await read(content)).messages).toEqual([expect.stringMatching(advice)]);
    expect(await read(content, options)).toEqual({ values, messages: [] });
  });
});

it.each(['2025-01-02 03:04:05 UTC', '2025-01-02 04:04:05 +0100'])(
  'reads %s as an instant, with no warning',
  async (text) => {
    for (const [file, content] of [
      ['a.csv', `v\n${text}\n`],
      ['a.json', `{"v":"${text}"}`],
    ])
      expect(await read(content, {}, file)).toEqual({ values: '"2025-01-02T03:04:05Z"', messages: [] });
  },
);

it('reads t and f, or 1 and 0, as declared booleans', async () => {
  expect((await read('v\nt\nf\n1\n0\nYES\n', { schema: 'v BOOLEAN' })).values).toBe(
    'true false true false true',
  );
  await expect(read('v\n2\n', { schema: 'v BOOLEAN' })).rejects.toThrow(/"2" is not a valid BOOLEAN/);
});

it('reads times in a zone, also when its clocks change', async () => {
  const times = ['2025-01-01 00:00:00.000001', '2025-03-30 02:30:00', '2025-10-26 02:30:00'];
  const expected = '"2024-12-31T23:00:00.000001Z" "2025-03-30T01:30:00Z" "2025-10-26T00:30:00Z"';
  const options = { options: { timezone: 'Europe/Berlin' } };
  expect((await read(`v\n${times.join('\n')}\n`, options)).values).toBe(expected);
  expect((await read(JSON.stringify(times.map((v) => ({ v }))), options, 'a.json')).values).toBe(expected);
  await expect(read('v\n1\n', { options: { timezone: 'Mars/Base' } })).rejects.toThrow(
    /expected a time zone/,
  );
});

it('keeps the folders 1.1 and 1.10 apart', async () => {
  const space = workspace({ 'a.json': '{"id":1,"v":"1.1"}\n{"id":2,"v":"1.10"}' });
  await copy(space.path('a.json'), space.path('out'), { to: 'parquet', partitionBy: ['v'] });
  expect(await rows(space.path('out'), { sql: 'SELECT v FROM input ORDER BY id' })).toEqual([
    { v: '1.1' },
    { v: '1.10' },
  ]);
});
