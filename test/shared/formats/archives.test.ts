import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { withEngine } from '../../../shared/engine/engine.js';
import { unpack } from '../../../shared/formats/archives/unpack.js';
import { decode } from '../../../shared/formats/read/decode.js';
import { FILE_FORMATS } from '../../../shared/formats/registry.js';
import { copy } from '../../../shared/index.js';
import { createLogger } from '../../../shared/log.js';
import { optionProblems } from '../../../shared/options.js';
import { COMPRESSED, tar, zip } from '../../support/archives.js';
import { project, toLake } from '../../support/project.js';
import { lakeStore, measured, open } from '../../support/remote-lake.js';
import { OUT, streamProject } from '../../support/streams.js';
import { rows, warnings, workspace } from '../../support/workspace.js';

const CSV = 'id,name\n1,ann\n2,bob\n';
const ROWS = [
  { id: 1, name: 'ann' },
  { id: 2, name: 'bob' },
];
const HALVES = { 'b.csv': 'id,name\n2,bob\n', 'a.csv': 'id,name\n1,ann\n' };
const { zst, bz2, xz } = COMPRESSED;

async function read(name, content, options = {}, rest = {}) {
  const { messages, log } = warnings();
  return {
    rows: await rows(workspace().write(name, content), { options, log, ...rest }),
    warnings: messages,
  };
}

const WORKBOOK = zip({
  '[Content_Types].xml': '<Types/>',
  '_rels/.rels': '<R><Relationship Id="a" Type="x/officeDocument" Target="xl/workbook.xml"/></R>',
  'xl/_rels/workbook.xml.rels': '<R><Relationship Id="s" Type="x/worksheet" Target="s.xml"/></R>',
  'xl/workbook.xml': '<workbook><sheet name="S" r:id="s"/></workbook>',
  'xl/s.xml': `<worksheet><sheetData>${CSV.trim()
    .split('\n')
    .map((line) => line.split(',').map((text) => `<c t="inlineStr"><is><t>${text}</t></is></c>`))
    .map((cells) => `<row>${cells.join('')}</row>`)
    .join('')}</sheetData></worksheet>`,
});

const PACKED = {
  'one.zip': zip({ 'a.csv': CSV }),
  'two.zip': zip(HALVES),
  'a.tar': tar(HALVES),
  'a.tar.gz': gzipSync(tar(HALVES)),
  'a.tgz': gzipSync(tar({ './data/a.csv': CSV })),
  'a.csv.zst': zst,
  'a.csv.bz2': bz2,
  'a.csv.xz': xz,
  'twice.gz': gzipSync(gzipSync(CSV)),
  'records.gz': gzipSync(Buffer.concat(ROWS.map((row) => gzipSync(JSON.stringify(row))))),
  'nested.zip': zip({ 'inner.tar.gz': gzipSync(tar({ 'a.csv.xz': xz })) }),
  'a.xlsx': WORKBOOK,
  'workbook.zip': zip({ 'a.xlsx': { content: WORKBOOK, method: 0 } }),
  'plain.zip': CSV,
};

describe.each(['its name', 'no ending'])('with %s', (naming) => {
  it.each(Object.entries(PACKED))('%s gives its rows', async (name, content) => {
    expect(await read(naming === 'its name' ? name : 'upload', content)).toEqual({
      rows: ROWS,
      warnings: [],
    });
  });
});

it.each(Object.entries({ zst, bz2, xz }))('reads all streams of a %s file', async (_, bytes) => {
  expect((await read('a', Buffer.concat([bytes, bytes]), { header: false })).rows).toHaveLength(6);
});

it('skips folders, links and hidden members, and makes no path of a name', async () => {
  const clutter = { '__MACOSX/._a.csv': '\0\x05', '.DS_Store': '\0', 'out/_SUCCESS': '' };
  const members = { '../../a.csv': HALVES['a.csv'], '/b.csv': HALVES['b.csv'], ...clutter };
  const space = workspace({
    'in/a.zip': zip({ ...members, 'out/': '', 'link.csv': { content: '/etc/hosts', mode: 0o120777 } }),
    'in/a.tar': tar({
      ...members,
      'out/': { type: '5' },
      'link.csv': { type: '2' },
      'hard.csv': { type: '1' },
    }),
  });
  expect(await rows(space.path('in'))).toEqual([...ROWS, ...ROWS]);
  expect(space.files()).toEqual(['in/a.tar', 'in/a.zip']);
});

it('takes "members" with every format, and chooses by path or folder', async () => {
  for (const { readOptions } of FILE_FORMATS)
    expect(JSON.stringify(optionProblems(readOptions, { members: '*' }))).not.toContain('members');
  const archive = zip({
    'a.csv': 'id\n1\n',
    'old/a.csv': 'id\n2\n',
    'more.zip': zip({ 'a.csv': 'id\n3\n' }),
  });
  const ids = async (members) => (await read('a.zip', archive, { members })).rows.map(({ id }) => id);
  expect(await Promise.all(['*.csv', 'old', 'more.zip/*', '**/a.csv'].map(ids))).toEqual([
    [1],
    [2],
    [3],
    [1, 3, 2],
  ]);
});

it('names the archive and the member of a bad value', async () => {
  await expect(read('a.zip', zip({ 'in/b.csv': 'id\nx\n' }), {}, { schema: 'id INT' })).rejects.toThrow(
    /a\.zip!\/in\/b\.csv line 2/,
  );
});

it.each(['two.zip', 'a.tar.gz', 'a.csv.zst', 'a.csv.bz2', 'a.csv.xz', 'a.tar'])(
  '%s gives all its bytes or an error, wherever it is cut or changed',
  (name) =>
    withEngine({}, async (engine) => {
      const bytes = PACKED[name];
      const space = workspace();
      const outcome = (content) =>
        unpack(
          { path: space.write('a', content), uri: name, name },
          {
            scratch: engine.scratch,
            log: createLogger(() => undefined),
            members: undefined,
            gzipOnly: false,
          },
        ).then(
          (files) =>
            files
              .map(({ path }) => readFileSync(path, 'latin1'))
              .sort()
              .join(),
          (error) => (error.code && error.message.startsWith(name) ? 'refused' : error),
        );
      const whole = await outcome(bytes);
      expect(whole).toContain('2,bob');
      const step = name === 'a.tar' ? 64 : 1;
      for (let at = step; at < bytes.length; at += step)
        expect(await outcome(bytes.subarray(0, at)), `cut at ${at}`).toBe('refused');
      // A tar has no checksum of its members.
      for (let at = 0; at < (name === 'a.tar' ? 512 : bytes.length); at += step) {
        const changed = Buffer.from(bytes);
        changed[at] ^= 3;
        expect([whole, 'refused'], `changed at ${at}`).toContain(await outcome(changed));
      }
    }),
);

const many = Object.fromEntries(Array.from({ length: 10_001 }, (_, at) => [`${at}.csv`, at ? '' : CSV]));
const deep = Array.from({ length: 9 }).reduce<Buffer>((inner) => gzipSync(inner), Buffer.from(CSV));
const sparse = { content: '22 GNU.sparse.major=1\n', type: 'x' };

it.each(
  [
    // A file, what is said of it, and then the options or the file that the advice leads to.
    [
      zip({ 'a.csv': CSV, 'b.json': '{}' }),
      /different formats.*"members", such as "\*\*\/\*\.csv"/,
      { members: '**/*.csv' },
    ],
    [
      zip({ 'README.txt': 'Hi', 'd/a.csv': CSV }),
      /different formats.*such as "\*\*\/\*\.csv"/,
      { members: '**/*.csv' },
    ],
    [zip({ a: CSV, b: '{"a":1}' }), /a is csv but .*b is json.*"members"/, { members: 'a' }],
    [
      zip({ 'a.csv': CSV, 'b.csv': 'note\nx\n' }),
      /b\.csv has other columns than .*"members"/,
      { members: 'a.csv' },
    ],
    [zip({ '_a.csv': CSV }), /holds no files but.*whole name in the option "members"/, { members: '_a.csv' }],
    [tar(many), /over 10,000 members\. Choose fewer/, { members: '0.csv' }],
    [
      tar([
        ['a.csv', 'id\n0\n'],
        ['a.csv', CSV],
      ]),
      /more than once.*different names/,
      tar(HALVES),
    ],
    [
      zip({ 'a.csv': { content: CSV, flags: 1 } }),
      /a\.csv is encrypted.*without a password/,
      zip({ 'a.csv': CSV }),
    ],
    [zip({ 'a.csv': { content: CSV, method: 9 } }), /method 9.*Zip it with Deflate/, zip({ 'a.csv': CSV })],
    [tar({ pax: sparse, 'a.csv': CSV }), /sparse file.*without --sparse/, tar({ 'a.csv': CSV })],
    [zip(HALVES).subarray(0, -9), /cut off or damaged \(zip: .*Upload it again/, zip(HALVES)],
    [COMPRESSED.sha256, /SHA-256.*Compress it with the default settings/, xz],
    [COMPRESSED.long, /window is over 128 MB.*Compress it without --long/, zst],
    [Buffer.from('377abcaf271c0004', 'hex'), /packed with 7z.*Upload it as zip/, zip(HALVES)],
    [deep, /over 8 wrappers.*uncompressed/, Buffer.from(CSV)],
  ].map(([content, said, next]) => ({ content, said, next })),
)('the advice of $said works', async ({ content, said, next }) => {
  expect(await read('upload', content).then(({ warnings }) => warnings.join(), String)).toMatch(said);
  const followed = Buffer.isBuffer(next) ? read('upload', next) : read('upload', content, next);
  expect(await followed).toEqual({ rows: ROWS, warnings: [] });
});

it('lists the members when the glob matches none, and warns of partition folders', async () => {
  const archive = zip({ 'day=1/a.csv': CSV });
  await expect(read('a.zip', archive, { members: '*.csv' })).rejects.toThrow(
    /It has "day=1\/a\.csv".*"\*\*\/"/,
  );
  expect(await read('a.zip', archive, { members: '**/*.csv' })).toEqual({
    rows: ROWS,
    warnings: [expect.stringMatching(/"day=" folders.*unpack the archive and read the folder/)],
  });
  expect((await rows(workspace({ 'day=1/a.csv': CSV }).root))[0]).toEqual({ ...ROWS[0], day: 1 });
});

it('counts an upload as one load, whatever is in it', async () => {
  const transform = { sql: 'SELECT id, _metadata.file_name AS sent FROM raw' };
  const { upload, table } = await project([
    {
      name: 'raw',
      read: { options: { members: '*.csv' } },
      transform,
      write: toLake('t', { add_metadata: true }),
    },
  ]);
  const uploads = {
    'a.zip': zip({ ...HALVES, README: 'x' }),
    'b.csv': 'id,name\n3,cy\n',
    'c.tar': tar({ 'a.csv': 'id,name\n4,di\n' }),
  };
  await upload(uploads);
  await upload(uploads);
  expect((await table()).map(({ id, sent, _source_file }) => `${id} ${sent} ${_source_file}`)).toEqual([
    '1 a.zip a.zip',
    '2 a.zip a.zip',
    '3 b.csv b.csv',
    '4 c.tar c.tar',
  ]);
});

it('tells of the columns of each fetched file, with their types where it has them', async () => {
  const space = workspace({ 'a.csv': 'id\n1\n', 'b.csv': 'id,name\n1.5,x\n' });
  for (const name of 'ab') await copy(space.path(`${name}.csv`), space.path(`${name}.parquet`));
  const [a, b] = ['a', 'b'].map((name) => readFileSync(space.path(`${name}.parquet`)));
  const told: string[] = [];
  await withEngine({}, (engine) =>
    decode(
      [zip({ 'a.parquet': a, 'b.parquet': b }), gzipSync(a)].map((bytes, at) => ({
        path: space.write(`${at}`, bytes),
        uri: `${at}`,
      })),
      {
        engine,
        log: createLogger(() => undefined),
        options: {},
        onColumns: (index, names, columns) =>
          told.push(`${index} ${names} ${columns?.map(({ type }) => type.kind)}`),
      },
    ),
  );
  expect(told.sort()).toEqual(['0 id,name double,string', '1 id long']);
});

it.each(['csv', 'jsonl', 'parquet'])('reads archives of %s in waves as it does at once', async (format) => {
  const [store, space] = [await lakeStore(), workspace()];
  for (let file = 0; file < 3; file++) {
    const members = {};
    for (let member = 0; member <= file; member++) {
      space.write(
        'in.csv',
        `id,code\n${file * 10 + member},${member === 2 || format === 'parquet' ? 'x' : 7}\n`,
      );
      await copy(space.path('in.csv'), space.path(`${file}${member}.${format}`));
      members[`${member}.${format}`] = readFileSync(space.path(`${file}${member}.${format}`));
    }
    await store.put(`${format}/part=${file}/a.tar`, tar(members));
  }
  const { metrics } = await copy(`lake:${format}`, `lake:${format}_waved`, { project: await open('6KB') });
  const found = (await measured(`lake:${format}_waved`, {})).rows.sort();
  expect(found).toEqual((await measured(`lake:${format}`, {})).rows.sort());
  expect(found.map((row) => JSON.parse(row)).map(({ id, part }) => `${id}:${part}`)).toEqual([
    '0:0',
    '10:1',
    '11:1',
    '20:2',
    '21:2',
    '22:2',
  ]);
  expect(metrics.rows).toBe(6);
});

it('a stream of files takes "members", with no "file_format"', async () => {
  const read = { format: 'file_stream', connection: 'landing', path: 'in', options: { members: '*.csv' } };
  const space = workspace({ 'landing/in/a.zip': zip({ ...HALVES, README: 'x' }) });
  const { drain, table } = await streamProject({ nodes: [{ name: 'raw', read, write: OUT }] }, {}, space);
  await drain();
  expect(await table()).toEqual(ROWS);
});

it.each([{ path: 'a.tar.gz' }, { path: 'in', options: { members: '*' } }])(
  'Databricks refuses %j',
  async (given) => {
    const node = {
      name: 'raw',
      engine: 'databricks',
      read: { connection: 'landing', format: 'csv', ...given },
      write: toLake(),
    };
    await expect(project([node])).rejects.toThrow('archives and "members" are read by the embedded engine');
  },
);
