// The structure of delimited text as programs and people export it.
import { readFileSync } from 'node:fs';
import iconv from 'iconv-lite';
import { describe, expect, it } from 'vitest';
import { copy, schema } from '../../../shared/index.js';
import { rows, warnings, workspace } from '../../support/workspace.js';

/** The names, and then each row's values. */
async function table(content, options = {}, more = {}, name = 'a.csv') {
  const { messages, log } = warnings();
  const path = workspace().write(name, content);
  const found = await rows(path, { options, log, ...more });
  const names = found[0]
    ? Object.keys(found[0])
    : (await schema(path, { options, log() {} })).map((each) => each.name);
  return { found: [names, ...found.map((row) => names.map((each) => row[each]))], messages };
}
const mentions = (...texts) => texts.map((text) => expect.stringContaining(text));

const HEADER = ['day', 'shop', 'amount'];
const ROWS = [
  ['2025-01-13', 'north', 12.5],
  ['2025-01-14', 'south', -3.25],
  ['2025-01-15', 'east', 7.5],
];

describe.each([3, 1, 0])('an export with %i rows', (count) => {
  const expected = [HEADER, ...ROWS.slice(0, count)];
  const text = (delimiter = ',') => expected.map((row) => `${row.join(delimiter)}\n`).join('');

  it.each([
    ['a padded title', 'Takings,,\n', ','],
    ['a title', 'Takings\n', ','],
    ['a title over semicolons', 'Takings, first week\n', ';'],
    ['a title and a period over tabs', 'Shop report\n"January 13, 2025 - January 15, 2025"\n', '\t'],
    ['keys and values', 'Account:;DE12 3456\nFrom:;13.01.2025\nBalance:;1.200,50 EUR\n\n', ';'],
    ['keys and values right above', 'Account:,Main,\nOwner:,Ann,\n', ','],
    ['blocks of metadata', '"Data Source","Indicators",\n\n"Updated","2025-01-28",\n\n', ','],
    ['keys and values with a delimiter of their own', 'Lat:\t45.0\nLon:\t8.0\nHeight:\t250\n\n', ','],
    ['comments', '# made by a logger\n# units: day, text, euro\n#\n', ','],
    ['200 comments', '# a line, of notes\n'.repeat(200), '\t'],
    ['a title with quotes in it', '"Takings" of the 12" range\n\n', ','],
  ])('under %s', async (_, preamble, delimiter) => {
    expect(await table(preamble + text(delimiter))).toEqual({
      found: expected,
      messages: mentions('"skipRows"'),
    });
  });

  it.each([
    ['lines of notes', '\n\n"Shop report"\n"Copyright (c) 2025 Example, Inc."\n"Example Ltd"\n'],
    ['a padded source', 'Source: the tills,,\n'],
    ['numbered footnotes', '\nFootnotes:\n1,"Before tax"\n2,"Two\nlines"\n'],
    ['a count of rows', '(3 rows)\n'],
    ['a narrow total', 'Total,16.75\n'],
    ['a total with one more delimiter', 'Takings Total,,16.75,\n'],
    ['a sentence with commas', '\nFigures are early, rounded, and may change\n'],
  ])('over %s', async (_, footer) => {
    expect(await table(text() + footer)).toEqual({ found: expected, messages: mentions('"skipFooter"') });
  });
});

it.each([
  [
    'a title over text',
    'Travel report,,\nName,Place,Purpose\nann,Rome,talks\n',
    [
      ['Name', 'Place', 'Purpose'],
      ['ann', 'Rome', 'talks'],
    ],
    ['"skipRows"'],
  ],
  [
    'years under metadata',
    '"Data Source","Indicators",\n\n"Updated","2025-01-28",\n\n"Country","Code","y","2023",\n"A","AA","1.5","2.5",\n',
    [
      ['2023', 'Country', 'Code', 'y'],
      [2.5, 'A', 'AA', 1.5],
    ],
    ['"skipRows"'],
  ],
  [
    'a wider table of metadata',
    'Source,Site,Lat,Lon,Zone\nmodel,7,40.5,8.5,1\nYear,Month,Sun\n2025,1,5\n',
    [
      ['Year', 'Month', 'Sun'],
      [2025, 1, 5],
    ],
    ['"skipRows"'],
  ],
  [
    'a header as the last comment',
    '# made by a model\n# t;v;w\n1;2;3\n',
    [
      ['# t', 'v', 'w'],
      [1, 2, 3],
    ],
    ['"skipRows"'],
  ],
  [
    'repeated names',
    'id,Why?,score,Why?,why?,Why?_1\n1,a,2,b,c,d\n',
    [
      ['id', 'Why?', 'score', 'Why?_2', 'why?_3', 'Why?_1'],
      [1, 'a', 2, 'b', 'c', 'd'],
    ],
    ['"Why?_2", "why?_3"'],
  ],
  [
    'an empty name',
    'id,,b\n1,x,2\n',
    [
      ['id', '_c1', 'b'],
      [1, 'x', 2],
    ],
    ['no name for values that are read as "_c1"'],
  ],
  [
    'no header',
    '2025-01-13,-12.5,shop\n2025-01-14,-3.2,cafe\n',
    [
      ['_c0', '_c1', '_c2'],
      ['2025-01-13', -12.5, 'shop'],
      ['2025-01-14', -3.2, 'cafe'],
    ],
    ['"header: false"'],
  ],
  [
    'one row and no header',
    '2025-01-13,-12.5,shop\n',
    [
      ['_c0', '_c1', '_c2'],
      ['2025-01-13', -12.5, 'shop'],
    ],
    ['"header: false"'],
  ],
  [
    'the header again',
    '"a",b\n1,2\n"a",b\n3,4\n\ufeff"a",b\na,b\n',
    [
      ['a', 'b'],
      [1, 2],
      [3, 4],
    ],
    ['skipped 3 repeats'],
  ],
  [
    'a rule under the header',
    'id,name\n--,----\n1,ann\n\n(1 rows affected)\n',
    [
      ['id', 'name'],
      [1, 'ann'],
    ],
    ['"headerRows: 2"', '"skipFooter"'],
  ],
  [
    'the three header rows of a survey',
    'Q1,Q2\nAge?,Why?\n"{""ImportId"":""QID1""}","{""ImportId"":""QID2""}"\n41,fun\n',
    [
      ['Q1', 'Q2'],
      [41, 'fun'],
    ],
    ['"headerRows: 3"'],
  ],
  [
    'quotes that are not doubled',
    'id,v,n\n1,"a "big", red one",2\n2,"Weird" Al,"3"\n3,"12" pipe",4\n',
    [
      ['id', 'v', 'n'],
      [1, 'a "big", red one', 2],
      [2, '"Weird" Al', 3],
      [3, '12" pipe', 4],
    ],
    ['not doubled'],
  ],
  [
    'an open quote among tabs',
    'id\tv\n1\t"Open\n2\tb\n',
    [
      ['id', 'v'],
      [1, '"Open'],
      [2, 'b'],
    ],
    ['do not pair up'],
  ],
  [
    'a flow log',
    'version srcaddr dstport action log-status account-id\n2 10.0.0.1 22 ACCEPT OK 7\n2 - - - NODATA 7\n',
    [
      ['version', 'srcaddr', 'dstport', 'action', 'log-status', 'account-id'],
      [2, '10.0.0.1', 22, 'ACCEPT', 'OK', 7],
      [2, null, null, null, 'NODATA', 7],
    ],
    ['split at its spaces'],
  ],
  [
    "a load balancer's log",
    'h2 2025-01-13T10:00:00Z -1 200 "GET /a HTTP/2.0" "Agent (X, like Y)"\nh2 2025-01-13T10:00:01Z 2 404 "GET /b HTTP/2.0" "Agent (X, like Z)"\n',
    [
      ['_c0', '_c1', '_c2', '_c3', '_c4', '_c5'],
      ['h2', '2025-01-13T10:00:00Z', -1, 200, 'GET /a HTTP/2.0', 'Agent (X, like Y)'],
      ['h2', '2025-01-13T10:00:01Z', 2, 404, 'GET /b HTTP/2.0', 'Agent (X, like Z)'],
    ],
    ['split at its spaces', '"header: false"'],
  ],
  [
    'a W3C log with tabs',
    '#Version: 1.0\n#Fields: date sc-bytes cs(Referer)\n2025-01-13\t392\t-\n2025-01-14\t-\t"x\n',
    [
      ['date', 'sc-bytes', 'cs(Referer)'],
      ['2025-01-13', 392, null],
      ['2025-01-14', null, '"x'],
    ],
    [],
  ],
  [
    'a W3C log that restarts',
    '#Software: server\r\n#Fields: date s-port\r\n2025-01-13 80\r\n#Fields: date s-port\r\n2025-01-14 443\r\n',
    [
      ['date', 's-port'],
      ['2025-01-13', 80],
      ['2025-01-14', 443],
    ],
    [],
  ],
  ['a W3C log with no rows', '#Version: 1.0\n#Fields: date s-port\n', [['date', 's-port']], []],
])('reads %s', async (_, content, found, notes) => {
  expect(await table(content)).toEqual({ found, messages: mentions(...notes) });
});

it.each([
  ['years as names', 'country,2022,2023\nA,1.5,2.5\nB,1,2\n', 2],
  ['days as names', 'country,2025-01-13,2025-01-14\nA,1,2\n', 1],
  ['positions as names', '0,1,2\n5,6,7\n', 1],
  ['an index without a name', ',a,b\n0,x,y\n', 1],
  ['# as a name', '#,name,city\n1,ann,Rome\n', 1],
  ['a sparse last row', 'name,city,age\nann,Rome,3\nBob van Dyke,,\n', 2],
  ['sparse first rows', 'name,city,age\nann,,\nbob,Rome,\neve,Oslo,4\n', 3],
  ['totals as a category', 'year,sex,n\n2024,Male,1\n2024,Total,1\n2025,Male,2\n2025,Total,2\n', 4],
  ['a firm named Total', 'firm,n\nShell,1\nEni,2\nTotal Energies,7\n', 3],
  ['addresses on two lines', 'id,address\n1,"1 Main St\nSalem, OR"\n', 1],
  ['addresses in one column', 'Full street address\nOld Main St\nNew Oak Ave\n', 2],
  ['times in one column', 'Start time\n2025-01-13 10:00:00\n', 1],
  ['Windows paths', 'id\tpath\n1\tC:\\temp\\new\n', 1],
  ['markup in a value', '<b>,n\n<html>,1\n', 1],
])('has nothing to say of %s', async (_, content, count) => {
  const { found, messages } = await table(content);
  expect([found.length - 1, messages]).toEqual([count, []]);
});

it.each([
  ['a last row that is cut off', 'a,b,c\n1,2,3\n4,5'],
  ['a cut-off row after an empty line', 'a,b,c\n1,2,3\n\n4,5\n'],
  ['a cut-off name', 'name,city,n\nann,Rome,3\nBob van'],
  [
    'a second table',
    'a,b\n1,2\n3,4\n\nx,y,z\n5,6,7\n\np,q,r,s\n1,2,3,4\n1,2,3,4\n1,2,3,4\n1,2,3,4\n\nu,v\n1,2\n',
  ],
  ['a short header', 'name,city\nbob,Paris,TX\n'],
])('does not skip %s', async (_, content) => {
  await expect(table(content)).rejects.toThrow(/line \d+: the row has/);
});

it('takes the comma between digits for a decimal mark where semicolons split as well', async () => {
  const { found } = await table('k1;12,50\nk2;7,25\n', { header: false }, { schema: 'k STRING, v DOUBLE' });
  expect(found).toEqual([
    ['k', 'v'],
    ['k1', 12.5],
    ['k2', 7.25],
  ]);
});

it('finds the header by the declared names where nothing else shows it', async () => {
  const { found } = await table('Guests,\nname,city\nann,Rome\n', {}, { schema: 'name STRING, city STRING' });
  expect(found).toEqual([
    ['name', 'city'],
    ['ann', 'Rome'],
  ]);
});

it('finds a footer, a repeated header and \\N far down a file of text', async () => {
  const many = 'ann,Rome\n'.repeat(9000);
  const content = `name,city\n${many}name,city\n${many}bob,\\N\n${many}${'eve,"two\nlines"\n'.repeat(2000)}\nSource: the desk\n`;
  const sql = 'SELECT count(*) AS n FROM input';
  expect(await table(content, {}, { sql })).toEqual({
    found: [['n'], [29_001]],
    messages: mentions('skipped 1 row under', 'skipped 1 repeat', '"nullValue"'),
  });
  expect((await table(content, { skipFooter: 1502 }, { sql })).found[1]).toEqual([27_501]);
});

it('warns where files without a header differ in width', async () => {
  const space = workspace({ 'in/1.csv': 'k1,bolt,north\n', 'in/2.csv': 'U,k1,bolt,east\n' });
  const { messages, log } = warnings();
  await rows(space.path('in'), { options: { header: false }, log });
  expect(messages).toEqual([expect.stringMatching(/2\.csv has 4 fields a row, but .*1\.csv has 3/)]);
  const schema = 'op STRING, k STRING, part STRING, site STRING';
  expect(await rows(space.path('in/2.csv'), { options: { header: false }, schema })).toEqual([
    { op: 'U', k: 'k1', part: 'bolt', site: 'east' },
  ]);
});

it.each([
  [
    "PostgreSQL's",
    '1\tC:\\\\tmp\n2\ta\\nb\\tc\n3\t\\N\n4\t\n5\t"x\\\\N\\303\\251\n\\.\n',
    ['C:\\tmp', 'a\nb\tc', null, '', '"x\\Né'],
  ],
  ["MySQL's", '1\ta\\\nb\\\tc\n2\t\\0\\Z\n', ['a\nb\tc', '\0\x1a']],
  ["Redshift's", '1|a\\|b\n2|c\\\r\\\nd\n', ['a|b', 'c\r\nd']],
  ['quoted', '1,"a\\"b,c"\n2,\\N\n', ['a"b,c', null]],
])('undoes %s backslash escapes', async (_, content, values) => {
  const { found } = await table(content, { header: false, backslashEscapes: true });
  expect(found.slice(1)).toEqual(values.map((value, at) => [at + 1, value]));
});

it.each([
  ['windows-1250', 'Částka;Jméno\n12;Dvořák\n'],
  ['windows-1250', 'id;miasto\n1;Wrocław\n'],
  ['windows-1250', 'id;oraş\n1;Bucureşti\n'],
  ['windows-1251', 'id;v\n1;Да\n'],
  ['windows-1254', 'id;il\n1;Ağrı\n2;Aydın\n3;Muş\n'],
  ['shift_jis', 'id;v\n1;円\n2;東京\n'],
  ['gbk', 'id;v\n1;男\n2;女\n'],
])('does not take %s for Windows-1252 in %j', async (encoding, text) => {
  const bytes = iconv.encode(text, encoding);
  await expect(table(bytes)).rejects.toThrow('Set the option "encoding"');
  expect(await table(bytes, { encoding })).toEqual(await table(text));
});

it.each([
  'Größe',
  'Ærøskøbing',
  'São João',
  'Hélène à Noël',
  'Þórður',
  '5 m³ £5 nº 1ª',
  '¿Qué año?',
  'l’œuvre',
  'Forlì',
  'µg/m³',
])('takes %s for Windows-1252', async (text) => {
  expect((await table(iconv.encode(`id;v\n1;${text}\n`, 'windows-1252'))).found[1]).toEqual([1, text]);
});

it('reads each line as a row with format text', async () => {
  const space = workspace({ 'in/a.log': '\ufeffa,"b\r\n\r\n 007 \\N\rlast', 'in/c.log': '1\n' });
  const sql = 'SELECT value, _metadata.file_name AS name FROM input';
  expect((await rows(space.path('in'), { format: 'text' })).map(({ value }) => value)).toEqual([
    'a,"b',
    '',
    ' 007 \\N',
    'last',
    '1',
  ]);

  expect((await rows(space.path('in'), { format: 'text', sql })).at(-1)).toEqual({
    value: '1',
    name: 'c.log',
  });
});

describe('escapeFormulas', () => {
  const values = ['a;=1+1', '=1,"2"', '', null, 'x\ny', 'a\\b', 'plain'];
  async function written(writeOptions) {
    const space = workspace({ 'a.json': JSON.stringify(values.map((v) => ({ 'v;=2': v, n: -1 }))) });
    await copy(space.path('a.json'), space.path('b.csv'), {
      writeOptions: { ...writeOptions, escapeFormulas: true },
    });
    return space.path('b.csv');
  }

  it('quotes text that another delimiter would split before a formula', async () => {
    expect(readFileSync(await written({}), 'utf8')).toBe(
      '"v;=2",n\n"a;=1+1",-1\n"\'=1,""2""",-1\n"",-1\n,-1\n"x\ny",-1\na\\b,-1\nplain,-1\n',
    );
  });

  it.each([{ escape: '\\' }, { nullValue: 'NA', delimiter: ';' }])('reads back with %j', async (options) => {
    const found = await rows(await written(options), { options });
    expect(found.map((row) => row['v;=2'])).toEqual(values.with(1, `'${values[1]}`));
  });

  it('works on the output of read', async () => {
    const { stdout } = await workspace({ 'a.csv': 'v\n=1+1\n' }).cli(
      'read',
      'a.csv',
      '--output',
      'csv',
      '-w',
      'escapeFormulas=true',
    );
    expect(stdout).toBe("v\n'=1+1\n");
  });
});
