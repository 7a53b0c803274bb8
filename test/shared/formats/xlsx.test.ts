import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { drifting } from '../../support/drifting.js';
import { rows, warnings, workspace } from '../../support/workspace.js';

/** A zip whose entries are stored as they are. */
function zip(parts: Record<string, string>) {
  const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
  const [locals, directory] = [[], []];
  for (const [name, text] of Object.entries(parts)) {
    const body = Buffer.from(text);
    const common = Buffer.concat([
      Buffer.from([20, 0]),
      words(0, 0, crc32(body), body.length, body.length, name.length),
    ]);
    directory.push(
      Buffer.from('PK\x01\x02\x14\0'),
      common,
      Buffer.alloc(10),
      words(Buffer.concat(locals).length),
      Buffer.from(name),
    );
    locals.push(Buffer.from('PK\x03\x04'), common, Buffer.from(name), body);
  }
  const [data, index] = [Buffer.concat(locals), Buffer.concat(directory)];
  return Buffer.concat([
    data,
    index,
    Buffer.from('PK\x05\x06'),
    words(0, Object.keys(parts).length * 0x10001, index.length, data.length),
    Buffer.alloc(2),
  ]);
}

const escaped = (value) =>
  value.replace(/[&<]|_(?=x)/g, (mark) => `_x${mark.charCodeAt(0).toString(16).padStart(4, '0')}_`);
const cell = (value) =>
  value === null
    ? '<c/>'
    : (value.xml ??
      (typeof value === 'string'
        ? `<c t="inlineStr"><is><t>${escaped(value)}</t></is></c>`
        : `<c t="${typeof value === 'boolean' ? 'b' : 'n'}"><v>${Number(value)}</v></c>`));
const styled = (style, value) => ({ xml: `<c s="${style}"><v>${value}</v></c>` });

function workbook(sheets: Record<string, unknown[][]>, settings = '') {
  const names = Object.keys(sheets);
  const link = (id, type, target) => `<Relationship Id="${id}" Type="urn:x/${type}" Target="${target}"/>`;
  const sheet = (table) =>
    `<worksheet><sheetData>${table.map((row) => `<row>${row.map(cell).join('')}</row>`).join('')}</sheetData></worksheet>`;
  return zip({
    '_rels/.rels': `<Relationships>${link('a', 'officeDocument', 'xl/workbook.xml')}</Relationships>`,
    'xl/workbook.xml': `<workbook>${settings}${names.map((name) => `<sheet name="${name}" r:id="${name}"/>`).join('')}</workbook>`,
    'xl/_rels/workbook.xml.rels': `<Relationships>${link('s', 'styles', '/xl/styles.xml')}${link('t', 'sharedStrings', 'strings.xml')}${names.map((name) => link(name, 'worksheet', `${name}.xml`)).join('')}</Relationships>`,
    'xl/styles.xml':
      '<s><numFmt numFmtId="164" formatCode="00000"/><numFmt numFmtId="165" formatCode="0.0 &quot;days&quot;"/><numFmt numFmtId="166" formatCode="[mm]"/><cellXfs><xf/><xf numFmtId="14"/><xf numFmtId="22"/><xf numFmtId="21"/><xf numFmtId="164"/><xf numFmtId="165"/><xf numFmtId="46"/><xf numFmtId="166"/></cellXfs></s>',
    'xl/strings.xml': '<sst><si><r><t>東</t></r><r><t>京</t></r><rPh><t>トウ</t></rPh></si></sst>',
    ...Object.fromEntries(names.map((name) => [`xl/${name}.xml`, sheet(sheets[name])])),
  });
}

async function read(bytes, options = {}) {
  const { messages, log } = warnings();
  return { found: await rows(workspace().write('a.xlsx', bytes), { options, log }), messages };
}

it('reads cells as they are shown to be', async () => {
  const values = [
    styled(1, 45351),
    styled(2, 45351.5208333333),
    styled(3, 0.75),
    styled(4, 420),
    styled(5, '0.10000000000000001'),
    { xml: '<c t="s"><v>0</v></c>' },
  ];
  expect((await read(workbook({ S: [[...'abcdef'], values] }))).found).toEqual([
    { a: '2024-02-29', b: '2024-02-29T12:30:00', c: '18:00:00', d: '00420', e: 0.1, f: '東京' },
  ]);
  expect((await read(workbook({ S: [['a'], [styled(1, 1)]] }, '<workbookPr date1904="1"/>'))).found).toEqual([
    { a: '1904-01-02' },
  ]);
});

it.each([
  ['one column whole, whatever marks it has', [['a|b'], ['x|y']], {}, [{ 'a|b': 'x|y' }]],
  [
    'elapsed time as hours, not as a date',
    [
      ['h', 'm'],
      [styled(6, 400.5), styled(7, 0.5)],
    ],
    {},
    [{ h: '9612:00:00', m: '12:00:00' }],
  ],
  [
    'the point of a number beside text with a comma',
    [['a'], [1.234], ['2,5']],
    {},
    [{ a: '1.234' }, { a: '2,5' }],
  ],
  [
    'from the row after skipRows, under a title of two lines',
    [['Sales\nreport'], ['a'], [1]],
    { skipRows: 1 },
    [{ a: 1 }],
  ],
])('reads %s', async (_, table, options, expected) => {
  expect((await read(workbook({ S: table }), options)).found).toEqual(expected);
});

it('keeps seeded values of every kind of cell', async () => {
  const row = fc.record({
    n: fc.integer(),
    x: fc.option(fc.double({ noNaN: true, min: -1e14, max: 1e14 }).map((value) => value + 0)),
    b: fc.option(fc.boolean()),
    s: fc.option(fc.string({ unit: 'grapheme', minLength: 1 })),
    d: fc.integer({ min: 61, max: 2_958_465 }),
  });
  const table = fc.sample(row, { seed: 3, numRuns: 200 });
  const { found } = await read(
    workbook({ S: [[...'nxbsd'], ...table.map(({ n, x, b, s, d }) => [n, x, b, s, styled(1, d)])] }),
  );
  expect(found).toEqual(
    table.map((each) => ({
      ...each,
      d: new Date(Date.UTC(1899, 11, 30 + each.d)).toISOString().slice(0, 10),
    })),
  );
});

it('skips a title, margins and empty rows, and warns of formulas that were never computed', async () => {
  const table = [
    [null, 'Sales'],
    [],
    [null, 'id', 'name'],
    [null, 1, 'a'],
    [],
    [null, 2, { xml: '<c><f>B4</f></c>' }],
  ];
  const { found, messages } = await read(workbook({ S: table }));
  expect(found).toEqual([
    { id: 1, name: 'a' },
    { id: 2, name: null },
  ]);
  expect(messages.join()).toMatch(/1 formula without.*2 lines above the header.*1 empty row/);
});

it('takes a sheet by name or position, and says when there are others', async () => {
  const bytes = workbook({ One: [['a'], [1]], Two: [['b'], [2]] });
  expect(await read(bytes)).toEqual({ found: [{ a: 1 }], messages: [expect.stringContaining('One, Two')] });
  for (const sheet of ['two', 2])
    expect(await read(bytes, { sheet })).toEqual({ found: [{ b: 2 }], messages: [] });
  await expect(read(bytes, { sheet: 'Twoo' })).rejects.toThrow('Did you mean "Two"?');
});

it('reads an inline string once, though its text is also its value', async () => {
  const cells = ['<v>12</v><is><t>12</t></is>', '<is><t>12</t></is><v>12</v>', '<v>12</v>'];
  const table = [['a'], ...cells.map((xml) => [{ xml: `<c t="inlineStr">${xml}</c>` }])];
  expect((await read(workbook({ S: table }))).found).toEqual([{ a: 12 }, { a: 12 }, { a: 12 }]);
});

it('keeps text that a number would change, until an option says that it is a number', async () => {
  const bytes = workbook({ S: [['Releases'], [], ['v', 'n'], ['1.1', '2'], ['1.10', 3.5]] });
  expect(await read(bytes, { skipRows: 2 })).toEqual({
    found: [
      { v: '1.1', n: 2 },
      { v: '1.10', n: 3.5 },
    ],
    messages: [expect.stringMatching(/column "v" stays text.*"1.10" in row 5.*"decimalSeparator"/)],
  });
  expect(await read(bytes, { skipRows: 2, decimalSeparator: '.' })).toEqual({
    found: [
      { v: 1.1, n: 2 },
      { v: 1.1, n: 3.5 },
    ],
    messages: [],
  });
});

it('counts the rows of a title and a footer, whatever lines their cells have', async () => {
  const bytes = workbook({ S: [['Sales\nreport'], ['a', 'b', 'a'], [1, 2, 3], [], ['Source: the\ntills']] });
  const { found, messages } = await read(bytes);
  expect(found).toEqual([{ a: 1, b: 2, a_1: 3 }]);
  expect(messages.join()).toMatch(/skipped 1 line above.*skipped 1 row under.*"a_1"/);
  expect((await read(bytes, { skipRows: 1, skipFooter: 1 })).found).toEqual(found);
});

it('makes one column of a stray cell in the last column of a sheet', async () => {
  const stray = { xml: '<c r="XFD3" t="inlineStr"><is><t>oops</t></is></c>' };
  expect(
    await read(
      workbook({
        S: [
          ['a', 'b'],
          [1, 2],
          [3, 4, stray],
        ],
      }),
    ),
  ).toEqual({
    found: [
      { a: 1, b: 2, _c2: null },
      { a: 3, b: 4, _c2: 'oops' },
    ],
    messages: [expect.stringContaining('"_c2"')],
  });
});

it('refuses old, cut-off and altered workbooks', async () => {
  const bytes = workbook({ S: [['a'], [12345]] });
  await expect(read(Buffer.from('d0cf11e0a1b11ae1', 'hex'))).rejects.toThrow(
    'old .xls workbook or has a password',
  );
  await expect(read(bytes.subarray(0, -30))).rejects.toThrow('cannot be read as an Excel workbook');
  bytes.write('9', bytes.indexOf('12345'));
  await expect(read(bytes)).rejects.toThrow('fails its checksum');
});

it('warns of an error cell, even in the first row', async () => {
  const bytes = workbook({
    S: [
      ['id', 'share'],
      [1, { xml: '<c t="e"><v>#DIV/0!</v></c>' }],
      [2, 0.5],
    ],
  });
  expect((await read(bytes)).messages).toEqual([
    expect.stringContaining('such as #DIV/0! in row 2'),
    expect.stringContaining('Column "share" is text'),
  ]);
  expect(await read(bytes, { nullValue: '#DIV/0!' })).toEqual({
    found: [
      { id: 1, share: null },
      { id: 2, share: 0.5 },
    ],
    messages: [],
  });
});

it('learns no spelling from a number cell', async () => {
  const own = await drifting();
  for (const [id, n] of ['1.234,5', 1.234, '1.500'].entries())
    await own.load(
      `${id}.xlsx`,
      workbook({
        s: [
          ['id', 'n'],
          [id, n],
        ],
      }),
    );
  expect(await own.values('n')).toBe('1234.5 1.234 1500.0');
});

it('does not read 1.200 as a fraction beside a decimal comma', async () => {
  const { messages, log } = warnings();
  const file = workspace().write(
    'a.xlsx',
    workbook({
      s: [
        ['qty', 'price'],
        ['1.200', '3,50'],
        ['950', '1.204,25'],
      ],
    }),
  );
  expect((await rows(file, { log })).map(({ qty }) => qty)).toEqual(['1.200', '950']);
  expect(messages).toContainEqual(expect.stringMatching(/"qty" stays text.*"decimalSeparator"/));
  expect((await rows(file, { options: { decimalSeparator: ',' } })).map(({ qty }) => qty)).toEqual([
    1200, 950,
  ]);
});
