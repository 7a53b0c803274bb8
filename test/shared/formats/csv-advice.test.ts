// Each error and warning about the structure of delimited text names a step. Here the step is taken.
import iconv from 'iconv-lite';
import { expect, it } from 'vitest';
import { defineProject } from '../../../shared/index.js';
import { rows, warnings, workspace } from '../../support/workspace.js';

const own = { header: false, skipRows: 1 };
const latin = (text) => iconv.encode(text, 'windows-1252');
const STRAY = 'id\tv\n1\t"Open\n2\tb\n3\tdisc 12"\n4\td\n';
const TOTAL = 'campaign,clicks\nspring,3\nsummer,5\nTotal: Account,8\n';
const UNITS = 'id,w,h\nunit,kg,cm\n1,2,3\n4,5,6\n';

/** The file, what the message says, the read that follows its advice, and the values which that gives. */
const CASES = [
  ['Sales\n\na,b\n1,2\n', 'skipped 2 lines above the header', { options: { skipRows: 2 } }, [[1, 2]]],
  ['sep=;\nSales\n\na;b\n1;2\n', 'skipped 3 lines above the header', { options: { skipRows: 3 } }, [[1, 2]]],
  [
    'a,b\n1,2\n\n"Two\nlines"\n\nEnd\n\n',
    'skipped 3 rows under the table',
    { options: { skipFooter: 3 } },
    [[1, 2]],
  ],
  [
    TOTAL,
    '"skipFooter: 1" skips it',
    { options: { skipFooter: 1 } },
    [
      ['spring', 3],
      ['summer', 5],
    ],
  ],
  [
    TOTAL,
    '"skipFooter: 0" keeps it',
    { options: { skipFooter: 0 } },
    [
      ['spring', 3],
      ['summer', 5],
      ['Total: Account', 8],
    ],
  ],
  [
    'k,n\na,3\nb,5\n,8\n\nSource: us\n',
    '"skipFooter: 3" skips it',
    { options: { skipFooter: 3 } },
    [
      ['a', 3],
      ['b', 5],
    ],
  ],
  [
    'k,n\nTotal,8\na,3\nb,5\n',
    '"headerRows: 2" skips it',
    { options: { headerRows: 2 } },
    [
      ['a', 3],
      ['b', 5],
    ],
  ],
  [
    UNITS,
    '"headerRows: 2" skips it',
    { options: { headerRows: 2 } },
    [
      [1, 2, 3],
      [4, 5, 6],
    ],
  ],
  [
    'Title,Prices\nCode,AB\nUnit,index\nNotes,\n2023,1\n2024,2\n2025,3\n',
    '"headerRows: 4" skips it',
    { options: { headerRows: 4 } },
    [
      [2023, 1],
      [2024, 2],
      [2025, 3],
    ],
  ],
  [
    'a,b\n----,--\nx,y\n',
    '"headerRows: 1" reads them',
    { options: { headerRows: 1 } },
    [
      ['----', '--'],
      ['x', 'y'],
    ],
  ],
  [
    '2025-01-13,1\n2025-01-14,2\n',
    '"header: false"',
    { options: { header: false } },
    [
      ['2025-01-13', 1],
      ['2025-01-14', 2],
    ],
  ],
  [
    'k1,bolt\nk2,nut\n',
    '"header: false"',
    { options: { header: false } },
    [
      ['k1', 'bolt'],
      ['k2', 'nut'],
    ],
  ],
  ['1,2,3\n', '"header: false"', { options: { header: false } }, [[1, 2, 3]]],
  ['size,0.5,1.5\na,1,2\n', '"header: true"', { options: { header: true } }, [['a', 1, 2]]],
  [
    'a,b\nx,y\na,b\n',
    '"header: false", every line',
    { options: { header: false } },
    [
      ['a', 'b'],
      ['x', 'y'],
      ['a', 'b'],
    ],
  ],
  [
    'a,a\n1,2\n',
    '"header: false", skip the header with "skipRows"',
    { options: own, schema: 'a INT, b INT' },
    [[1, 2]],
  ],
  [
    'Guests,\nname,city\nann,Rome\n',
    'is a title, set "skipRows"',
    { options: { skipRows: 1 } },
    [['ann', 'Rome']],
  ],
  [
    'a,b\n1,2\n,\n',
    '"skipEmptyRows: false"',
    { options: { skipEmptyRows: false } },
    [
      [1, 2],
      [null, null],
    ],
  ],
  [
    'a, b\nx, y\n',
    '"ignoreLeadingWhiteSpace"',
    { options: { ignoreLeadingWhiteSpace: false } },
    [['x', ' y']],
  ],
  ['a,b;c\nx,y;z\n', '";" fits as well', { options: { delimiter: ';' } }, [['x,y', 'z']]],
  ['id name n\n1 ann 2\n', 'set the option delimiter: " "', { options: { delimiter: ' ' } }, [[1, 'ann', 2]]],
  [
    'x  y\n1  2\n',
    'delimiter: " " and "ignoreLeadingWhiteSpace: true"',
    { options: { delimiter: ' ', ignoreLeadingWhiteSpace: true } },
    [[1, 2]],
  ],
  ['id name n\n1 ann 2\n', 'set delimiter: ","', { options: { delimiter: ',' } }, [['1 ann 2']]],
  [
    'src-ip dst-ip n\na - 2\n',
    'delimiter: " " and nullValue: "-"',
    { options: { delimiter: ' ', nullValue: '-' } },
    [['a', null, 2]],
  ],
  [
    'a,b,c\n1,2\n3,4,5\n',
    '"padShortRows: true"',
    { options: { padShortRows: true } },
    [
      [1, 2, null],
      [3, 4, 5],
    ],
  ],
  ['a,b,c\n1,2,3\n4\n', '"skipFooter"', { options: { skipFooter: 1 } }, [[1, 2, 3]]],
  ['a,b\nx,y,z\np,q,r\n', '"skipRows"', { options: { skipRows: 1 } }, [['p', 'q', 'r']]],
  [
    'a,b\n1,2\n# later\n3,4\n',
    'comment: "#"',
    { options: { comment: '#' } },
    [
      [1, 2],
      [3, 4],
    ],
  ],
  ['a|b\n1|x\\|y\n', '"backslashEscapes: true"', { options: { backslashEscapes: true } }, [[1, 'x|y']]],
  [
    'a\tb\nC:\\\\tmp\tx\\ny\n',
    '"backslashEscapes: true"',
    { options: { backslashEscapes: true } },
    [['C:\\tmp', 'x\ny']],
  ],
  [
    'a,b\nC:\\\\tmp,x\\ny\n',
    '"backslashEscapes: true"',
    { options: { escape: '\\', backslashEscapes: true } },
    [['C:\\tmp', 'x\ny']],
    { options: { escape: '\\' } },
  ],
  ['a\tb\n1\tx\\ny\n', '"false" keeps them', { options: { backslashEscapes: false } }, [[1, 'x\\ny']]],
  [
    'id,city\n1,Oslo\n2,\\N\n',
    '"nullValue" to \\N',
    { options: { nullValue: '\\N' } },
    [
      [1, 'Oslo'],
      [2, null],
    ],
  ],
  ['id,city\n2,\\N\n', 'nullValue: ""', { options: { nullValue: '' } }, [[2, '\\N']]],
  [
    STRAY,
    'quote: ""',
    { options: { quote: '' } },
    [
      [1, '"Open'],
      [2, 'b'],
      [3, 'disc 12"'],
      [4, 'd'],
    ],
  ],
  [
    STRAY,
    `quote: '"'`,
    { options: { quote: '"' } },
    [
      [1, 'Open\n2\tb\n3\tdisc 12'],
      [4, 'd'],
    ],
  ],
  [
    'a,b\n"x,p\nq,y"\n',
    'A quote joins 2 lines',
    { options: { quote: '' } },
    [
      ['"x', 'p'],
      ['q', 'y"'],
    ],
  ],
  [
    'a,b\n1,"x\n2,y\n',
    'never closed',
    { options: { quote: '' } },
    [
      [1, '"x'],
      [2, 'y'],
    ],
  ],
  ['a,b\n1,"x\\"y"\n', '"escape" to \\', { options: { escape: '\\' } }, [[1, 'x"y']]],
  [
    'a,b\n1,"x"y\n',
    'text after its closing quote',
    { options: { quote: '' } },
    [[1, '"x"y']],
    { options: { quote: '"' } },
  ],
  [latin('a\nZoë\n'), 'with the option "encoding"', { options: { encoding: 'windows-1252' } }, [['Zoë']]],
  [
    '<!DOCTYPE html>\n<p>Sign in</p>\n',
    'to text for a row a line',
    { format: 'text' },
    [['<!DOCTYPE html>'], ['<p>Sign in</p>']],
  ],
  ['<?xml version="1.0"?><r><a><b>1</b></a></r>', '"format" to xml', { format: 'xml' }, [[1]]],
  ['{"a":1,"b":2}\n', '"format" to json', { format: 'json' }, [[1, 2]]],
  [`${','.repeat(20_000)}x\n`, 'over 20000 fields', { format: 'text' }, [[`${','.repeat(20_000)}x`]]],
];

it.each(CASES.map(([content, message, ...rest]) => [message, content, ...rest]))(
  'the advice %s works',
  async (message, content, advised, values, before = {}) => {
    const path = workspace().write('a.csv', content);
    const [first, second] = [warnings(), warnings()];
    await rows(path, { ...before, log: first.log }).catch((error) => first.messages.push(error.message));
    expect(first.messages).toContainEqual(expect.stringContaining(message));
    const found = await rows(path, { ...advised, log: second.log });
    expect(found.map(Object.values)).toEqual(values);
    expect(second.messages).toEqual([]);
  },
);

it('names quarantine for a short row, which then takes it', async () => {
  const space = workspace({ 'in/a.csv': 'a,b,c\n1,2\n3,4,5\n' });
  await expect(rows(space.path('in/a.csv'))).rejects.toThrow(/line 2: .*"on_fail: quarantine"/);
  const nodes = [
    { name: 'n', read: {}, expect: { on_fail: 'quarantine' }, write: { connection: 'here', path: 't' } },
  ];
  const pipelines = [{ pipeline: 'p', trigger: { upload: { connection: 'here', prefix: 'in/' } }, nodes }];
  const connections = { here: { type: 'local', base_path: '.' } };
  const project = await defineProject(
    { project: 'p', connections, pipelines },
    { root: space.root, log: warnings().log },
  );
  await project.ingest('p', [space.path('in/a.csv')]);
  expect(await rows(space.path('t'))).toEqual([{ a: 3, b: 4, c: 5 }]);
  expect(await rows(space.path('t_quarantine'))).toMatchObject([{ line: 2, row: '1,2' }]);
});

it('refuses a log whose fields change, and reads its parts', async () => {
  const parts = ['#Fields: a b\n1 2\n', '#Fields: b a\n3 4\n'];
  const space = workspace({ 'whole.log': parts.join(''), 'in/1.log': parts[0], 'in/2.log': parts[1] });
  await expect(rows(space.path('whole.log'))).rejects.toThrow(/line 3: .*Split the file at this line/);
  expect(await rows(space.path('in'))).toEqual([
    { a: 1, b: 2 },
    { a: 4, b: 3 },
  ]);
});
