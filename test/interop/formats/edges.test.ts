import { mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { withEngine } from '../../../shared/engine/engine.js';
import { formatNamed } from '../../../shared/formats/registry.js';
import { copy } from '../../../shared/index.js';
import { createLogger } from '../../../shared/log.js';
import { zip } from '../../support/archives.js';
import { drifting } from '../../support/drifting.js';
import { lakeStore, open } from '../../support/remote-lake.js';
import { python } from '../../support/tools.mjs';
import { lines, rows, sorted, warnings, workspace } from '../../support/workspace.js';

const folder = mkdtempSync(join(tmpdir(), 'edges-'));
beforeAll(() => python('formats', 'test/interop/formats/edge_files.py', [folder]));
afterAll(() => rmSync(folder, { recursive: true }));
afterEach(() => void vi.unstubAllEnvs());

const at = (name: string) => join(folder, name);
const optionsOf = (name: string) => (name.endsWith('.pkl') ? { allow_untrusted_pickle: true } : {});
const read = (name: string, rest = {}) => rows(at(name), { options: optionsOf(name), ...rest });
const FRAMES = ['parquet', 'feather', 'pkl'];

function named(prefix: string, count: number) {
  const names = readdirSync(folder).filter((name) => name.startsWith(prefix));
  expect(names).toHaveLength(count);
  return names;
}

it("reads Python's archives, and Avro with bzip2 and xz", async () => {
  const sql = 'SELECT count(*) AS n, sum(id)::BIGINT AS total FROM input';
  for (const name of named('archive-', 13))
    expect.soft(await read(name, { sql }), name).toEqual([{ n: 60_000, total: 30_000 * 59_999 }]);
});

describe('a duration', () => {
  const counts = (perSecond: number) => [{ d: -perSecond }, { d: 90_000 * perSecond }, { d: null }];

  it.each([
    ['duration-ns.parquet', 1e9],
    ['duration-ms.feather', 1e3],
  ])(
    'counts the unit of the first file of its table, %s, from every writer, unit and format',
    async (first, perSecond) => {
      const table = workspace().path('t');
      const names = [first, ...named('duration-', 16), 'fast-ns.parquet', 'fast-us.parquet'];
      for (const name of names) await copy(at(name), table, { options: optionsOf(name), columns: ['d'] });
      const found = await rows(table, { sql: 'SELECT d, count(*) AS n FROM input GROUP BY d ORDER BY d' });
      expect(found).toEqual(counts(perSecond).map((row) => ({ ...row, n: names.length })));
    },
  );

  it.each(['parquet', 'feather'])(
    'has one unit in a folder of %s files, and its own inside other types',
    async (ending) => {
      expect(await read(`duration-*.${ending}`)).toEqual(Array(5).fill(counts(1e3)).flat());
      expect(await read(`inner.${ending}`)).toEqual([{ s: { n: 5, d: [1] } }]);
    },
  );

  it('keeps its unit through the query of a pipeline, and is refused if that unit is too coarse', async () => {
    const own = await drifting({ sql: 'SELECT coalesce(d, 0) / 1000 AS id FROM raw WHERE d > 0' });
    for (const unit of ['ms', 'ns'])
      await own.load(`${unit}.parquet`, readFileSync(at(`duration-${unit}.parquet`)));
    expect(await own.load('fine.parquet', readFileSync(at('fine.parquet')))).toMatch(
      /no whole number of milliseconds/,
    );
    expect(await own.values('id')).toBe('90000.0 90000.0');
  });

  it("is refused where fastparquet's unit is in doubt", async () => {
    await expect(read('fast-s.parquet')).rejects.toThrow(/Column "d" of .*duration in "s".*"columns"/);
    expect(await read('fast-s.parquet', { columns: ['id'] })).toHaveLength(3);
  });
});

it.each(FRAMES)('a period in %s is its start, as pandas computes it', async (ending) => {
  const expected = JSON.parse(readFileSync(at('periods.json'), 'utf8'));
  const plain = (found) => JSON.stringify(found).replace(/T00:00:00(?=")|(?<=\.\d{3})000(?=")/g, '');
  expect(plain(await read(`periods.${ending}`))).toBe(plain(expected));
});

describe("pandas' index", () => {
  const IDS = [1, 2, 5, 7, 8, 9, 1001, 1002, 1003].map((id) => ({ id, v: `v${id}` }));

  it.each(FRAMES)('is a column of %s, in a folder and over appends', async (ending) => {
    const options = optionsOf(`.${ending}`);
    expect(await sorted(at(`index-*.${ending}`), 'id', { options })).toEqual(IDS);
    expect(await read(`index-first.${ending}`, { where: 'id = 1003', columns: ['v'] })).toEqual([
      { v: 'v1003' },
    ]);
    const table = workspace().path('t');
    for (const name of ['uneven', 'first', 'second'])
      await copy(at(`index-${name}.${ending}`), table, { options, mode: 'append' });
    expect(await sorted(table, 'id')).toEqual(IDS);
  });

  it.each(['large-index.parquet', 'large.parquet'])(
    'is right when a filter skips row groups of a remote %s',
    async (name) => {
      await (await lakeStore()).put(name, readFileSync(at(name)));
      const options = { project: await open(), where: 'n = 300001', columns: ['id'] };
      expect(await rows(`lake:${name}`, options)).toEqual([{ id: 300_008 }]);
    },
  );

  it('gives a warning if it is for other rows, whose advice works', async () => {
    const { messages, log } = warnings();
    expect(await read('stale.parquet', { log })).toEqual([{ v: 'b' }]);
    expect(await read('reset.parquet', { log })).toEqual([{ id: 2, v: 'b' }]);
    expect(messages).toEqual([expect.stringMatching(/index "id" for 2 rows, but has 1.*reset_index/)]);
  });
});

it.each(['parquet', 'feather'])("Polars' integers of 128 bits in %s are numbers", async (ending) => {
  expect(await lines(at(`int128.${ending}`))).toEqual([
    '{"a":-2,"u":0}',
    `{"a":${10n ** 30n},"u":${2n ** 64n}}`,
    '{"a":null,"u":null}',
  ]);
});

it('bytes that are declared STRING are UTF-8 text, or an error whose advice works', async () => {
  expect(await read('bytes.parquet', { schema: 'city STRING' })).toEqual([{ city: 'café' }, { city: null }]);
  await expect(read('bytes.parquet', { schema: 'raw STRING' })).rejects.toThrow(
    /"raw": the bytes FF are not UTF-8.*hex\(\)/,
  );
  expect(await read('bytes.parquet', { sql: 'SELECT hex(raw) AS raw FROM input' })).toEqual([
    { raw: 'FF' },
    { raw: '' },
  ]);
});

it('a column that cannot be held is named with its file, and never blocks the others', async () => {
  for (const name of named('unheld-', 32)) {
    const outcome = (rest) => read(name, rest).catch(String);
    expect.soft(await outcome({}), name).toContain(`Column "odd" of ${at(name)}: `);
    for (const rest of [{ columns: ['id'] }, { schema: 'id BIGINT' }, { sql: 'SELECT id FROM input' }])
      expect.soft(await outcome(rest), name).toEqual([{ id: 1 }, { id: 2 }]);
  }
});

it('a long Arrow batch has the values that Parquet has', async () => {
  const sql =
    "SELECT count(*) AS n, md5(string_agg(to_json(input), '' ORDER BY to_json(input))) AS digest FROM input";
  const [expected] = await read('long.parquet', { sql });
  expect(await read('long.feather', { sql })).toEqual([{ ...expected, n: 140_000 }]);
});

describe('damage', () => {
  it.each(['counted.parquet', 'counted.feather', 'counted.arrows'])(
    'in %s never changes the number of rows, and is not laid to another file',
    (name) =>
      withEngine({}, async (engine) => {
        const bytes = readFileSync(at(name));
        const codec = await formatNamed(name.endsWith('parquet') ? 'parquet' : 'arrow').load();
        const outcomes = new Set<string>();
        for (let place = 0; place < bytes.length; place++) {
          const changed = Buffer.from(bytes);
          changed[place] ^= 1 << [4, 0, 5, 1, 3][place % 5];
          const mark = engine.scratch.mark();
          const path = engine.scratch.path('', 'the-file');
          writeFileSync(path, changed);
          const said: string[] = [];
          const log = createLogger(({ message }) => said.push(message));
          try {
            const relation = await codec.read({
              engine,
              log,
              options: {},
              files: [{ path, uri: 'the-file' }],
            });
            const count = (await engine.rows(relation?.sql ?? 'SELECT 1 WHERE false')).length;
            outcomes.add(count === 20 ? 'whole' : `${count} rows at ${place} ${said}`);
          } catch (error) {
            // The engine does not say in which file a page fails to decode.
            const isClear = name.endsWith('parquet') || /^(?!.*parquet).*the-file/i.test(error.message);
            outcomes.add(isClear ? 'refused' : error.message);
          }
          await engine.scratch.discardSince(mark);
        }
        expect([...outcomes].sort()).toEqual(['refused', 'whole']);
      }),
  );

  it('in a Parquet page with a checksum is an error, and commits nothing', async () => {
    const bytes = readFileSync(at('checksums.parquet'));
    expect(await read('checksums.parquet')).toHaveLength(20);
    bytes[bytes.indexOf('né 11') + 5] ^= 1;
    const space = workspace({ 'a.parquet': bytes });
    await expect(copy(space.path('a.parquet'), space.path('t'))).rejects.toThrow(
      /a\.parquet .*"name", a page fails its checksum/,
    );
    expect(space.files()).toEqual(['a.parquet']);
  });

  it("in a Parquet page's count is an error, where the engine would read on into the next column", async () => {
    const bytes = readFileSync(at('pages.parquet'));
    // The start of a data page's header, and its count of 10 as a zigzag number.
    bytes[bytes.indexOf('2c1514', 'hex') + 2] = 0x10;
    await expect(rows(workspace().write('a.parquet', bytes))).rejects.toThrow(
      'disagree on the number of values',
    );
  });

  it('is found in the part of a remote file that is fetched', async () => {
    const bytes = readFileSync(at('large.parquet'));
    bytes[5000] ^= 1;
    await (await lakeStore()).put('changed.parquet', bytes);
    const options = { project: await open(), columns: ['id'] };
    await expect(rows('lake:changed.parquet', { ...options, where: 'n = 1' })).rejects.toThrow(
      'fails its checksum',
    );
    expect(await rows('lake:changed.parquet', { ...options, where: 'n = 300001' })).toEqual([
      { id: 300_008 },
    ]);
  });
});

describe('in a function of 1 GB', () => {
  const sql = 'SELECT count(*) AS n FROM input';

  it.each([
    [
      'block-large.avro',
      /block-large\.avro has an Avro block of over 128 MB.*smaller blocks/,
      'block-small.avro',
      {},
    ],
    [
      'batch-large.feather',
      /batch-large\.feather has a batch of over 128 MB.*smaller batches/,
      'batch-small.feather',
      {},
    ],
    ['bytes.pkl', /bytes\.pkl .* over 32 MB.*save it as Parquet/, 'saved.parquet', {}],
    ['values.pkl', /over 8,388,608 values.*save it as Parquet/, 'saved.parquet', {}],
    ['batch-large.feather', /fewer "columns"/, 'batch-large.feather', { columns: ['id'] }],
  ])('%s is refused with %s, and that works', async (name, message, other, rest) => {
    vi.stubEnv('AWS_LAMBDA_FUNCTION_MEMORY_SIZE', '1024');
    await expect(read(name)).rejects.toThrow(message);
    expect(await read(other, { sql, ...rest })).toEqual([{ n: 129 }]);
  });

  it('the members of an archive share one limit on expansion', async () => {
    const whole = readFileSync(at('600mb.gz'));
    const members = Object.fromEntries([1, 2].map((part) => [`${part}.csv.gz`, whole]));
    await expect(rows(workspace().write('a.zip', zip(members)))).rejects.toThrow(
      /a\.zip expands to over 1 GB/,
    );
  });
});
