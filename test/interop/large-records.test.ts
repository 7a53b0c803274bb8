// The limits on JSON and XML, with the memory of the default function.
import { expect, it } from 'vitest';
import { ROOT, python } from '../support/tools.mjs';
import { node, rows, workspace } from '../support/workspace.js';

const joined = (count: number, item: (at: number) => string, between = ',') =>
  Array.from({ length: count }, (_, at) => item(at)).join(between);
const item = (id: number) =>
  `{"id":${id},"name":"user č${id}","price":${id}.25,"at":"2025-01-02T03:04:05Z","tags":["a","b"]}`;
const REPORT_PEAK = 'data:text/javascript,process.on("exit",()=>console.log(process.resourceUsage().maxRSS))';

/** Copies a file into a table. `megabytes` is the peak of the process's memory. */
async function load(name: string, content: string, ...flags: string[]) {
  const { root, path } = workspace({ [name]: content });
  const { code, stdout, stderr } = await node(
    ['--max-old-space-size=900', '--import', REPORT_PEAK, `${ROOT}/dist/cli.js`, 'copy', name, 't', ...flags],
    { cwd: root, env: { AWS_LAMBDA_FUNCTION_MEMORY_SIZE: '1024' } },
  );
  const query = async (sql: string) => (await rows(path('t'), { sql }))[0];
  return {
    code,
    stderr,
    megabytes: Number(stdout.trim().split('\n').at(-1)) / 1024,
    table: path('t'),
    query,
  };
}

it('loads a document of over 50 MB as one row', async () => {
  const { stderr, megabytes, query } = await load('a.json', `{"data":[${joined(550_000, item)}]}`);
  expect(stderr).toBe('');
  expect(megabytes).toBeLessThan(1000);
  expect(await query('SELECT len(data) n, data[-1].price p FROM input')).toEqual({
    n: 550_000,
    p: 549_999.25,
  });
});

it.each([
  ['60 MB long', 'a.json', () => `{"data":[${joined(700_000, item)}]}`, 'recordsPath=data', 700_000],
  [
    '6,000,000 values',
    'a.json',
    () => `{"data":[${joined(70_000, () => `{"v":[${'1,'.repeat(99)}1]}`)}]}`,
    'recordsPath=data',
    70_000,
  ],
  [
    '2,500,000 items',
    'a.json',
    () => `{"data":[{"a":1}${',{}'.repeat(2_600_000)}]}`,
    'recordsPath=data',
    2_600_001,
  ],
  [
    '60 MB, where',
    'a.xml',
    () => `<a><r><h/>${joined(300_000, (at) => `<i><v>${at}</v></i>`, '')}</r></a>`,
    'rowTag=i',
    300_000,
  ],
])(
  'refuses a record of over %s, and streams it with the advised option',
  async (limit, name, make, option, n) => {
    const content = make();
    const refused = await load(name, content);
    expect(refused.stderr).toMatch(new RegExp(`line 1: .*over ${limit}.*"${option.split('=')[0]}"`));
    expect(refused.megabytes).toBeLessThan(1000);
    const { megabytes, query } = await load(name, content, '-o', option);
    expect(megabytes).toBeLessThan(450);
    expect(await query('SELECT count(*) n FROM input')).toEqual({ n });
  },
);

it.each([2000, 400])('loads rows with 3 of %i keys in little memory', async (keys) => {
  const row = (at: number) => `{"id":${at},"p":{${joined(3, (key) => `"k${(at * 7 + key) % keys}":1`)}}}`;
  const { megabytes, query } = await load('a.json', joined(100_000, row, '\n'));
  expect(megabytes).toBeLessThan(350);
  expect(await query('SELECT sum(cardinality(p)) n FROM input')).toEqual({ n: 300_000 });
});

it.each([
  ['objects', '{"a":', '}', 32],
  ['lists', '[', ']', 16],
])('writes %s 45 deep as a table that delta-rs reads', async (_, open, close, levels) => {
  const nested = (count: number, inner: string) => open.repeat(count) + inner + close.repeat(count);
  const { table } = await load('a.json', `{"v":${nested(45, '1')}}`);
  expect(JSON.parse(await python('delta-rs', 'test/interop/peers/read_delta.py', [table]))).toEqual([
    { v: JSON.parse(nested(levels, JSON.stringify(nested(45 - levels, '1')))) },
  ]);
});
