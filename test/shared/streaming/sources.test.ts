import { once } from 'node:events';
import { rmSync, utimesSync } from 'node:fs';
import { createServer } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { copy, defineDataSink, defineStreamSource, startStream } from '../../../shared/index.js';
import { runtimeOf } from '../../../shared/library/runtimes.js';
import { OUT, feed, streamProject, until } from '../../support/streams.js';

describe('file_stream', () => {
  const read = (options = {}, more = {}) => ({
    format: 'file_stream',
    connection: 'landing',
    path: 'in',
    options,
    ...more,
  });

  it('reads each file once, however old it is, and grows the table', async () => {
    const { write, drain, table, status, warnings } = await streamProject({
      nodes: [
        { name: 'e', read: read({ file_format: 'csv', delimiter: ';', maxFilesPerTrigger: 1 }), write: OUT },
      ],
    });
    await drain();
    write('landing/in/day=1/b.csv', 'id;v\n1;x\n');
    write('landing/in/_temporary/c.csv', 'id;v\n9;x\n');
    write('landing/in/day=2/c.csv', 'id;v\n2;y\n');
    expect(await status()).toMatchObject({ lag: 2, lagUnit: 'file' });
    await drain();
    utimesSync(write('landing/in/day=0/a.csv', 'id;v;more\n3;z;true\n'), 1, 1);
    write('landing/in/day=1/b.csv', 'id;v\n1;changed\n');
    await drain();
    expect(await table()).toEqual([
      { id: 1, v: 'x', day: 1, more: null },
      { id: 2, v: 'y', day: 2, more: null },
      { id: 3, v: 'z', day: 0, more: true },
    ]);
    expect(warnings).toEqual([expect.stringContaining('b.csv has changed')]);
    expect(await status()).toMatchObject({ batches: 3, lag: 0, offsets: { files: 3 } });
  });

  it('stops at a bad file, and goes on once that is fixed', async () => {
    const { write, path, drain, table, status } = await streamProject({
      nodes: [{ name: 'e', read: read({}, { schema: 'id INT' }), write: OUT }],
    });
    write('landing/in/a.csv', 'id\n1\nx\n');
    await expect(drain()).rejects.toThrow('a.csv line 3');
    expect(await status()).toMatchObject({ state: 'failed', lastError: { code: 'DATA_INVALID' } });
    rmSync(path('landing/in/a.csv'));
    await expect(drain()).rejects.toMatchObject({ code: 'STREAM_DATA_LOSS' });
    write('landing/in/a.csv', 'id\n1\n2\n');
    await drain();
    expect(await table()).toEqual([{ id: 1 }, { id: 2 }]);
    expect(await status()).toMatchObject({ state: 'stopped' });
  });

  it('upserts the last row of each key, by the age of its file', async () => {
    const { write, drain, table } = await streamProject({
      nodes: [{ name: 'e', read: read(), write: { ...OUT, mode: 'upsert', keys: ['id'] } }],
    });
    utimesSync(write('landing/in/b.csv', 'id,v\n1,old\n2,old\n2,new\n'), 1, 1);
    write('landing/in/a.csv', 'v,id\nnew,1\n');
    await drain();
    expect(await table()).toEqual([
      { id: 1, v: 'new' },
      { id: 2, v: 'new' },
    ]);
  });
});

it('writes a batch to plain files once, though it is run twice', async () => {
  const input = feed('id INT');
  const { drain, path, table } = await streamProject({
    nodes: [{ name: 'e', read: input.read, write: { ...OUT, format: 'parquet' } }],
  });
  for (const id of [1, 2]) {
    input.add([{ id }]);
    await drain();
  }
  rmSync(path('.lakestep/checkpoints/s/e/commits/000000000001.json'));
  await drain();
  expect(await table()).toEqual([{ id: 1 }, { id: 2 }]);
});

describe('delta_stream', () => {
  async function following(options, more = {}) {
    const read = { format: 'delta_stream', connection: 'lake', path: 'source', options };
    const stream = await streamProject({ nodes: [{ name: 'e', read, write: OUT, ...more }] });
    const load = (text: string, settings = {}) =>
      copy(stream.write('rows.csv', `id,v\n${text}\n`), stream.path('lake/source'), settings);
    return { ...stream, load };
  }

  it("gives the table's rows and then what is appended, and refuses a change", async () => {
    const { load, drain, table, status, path } = await following({ maxFilesPerTrigger: 1 });
    await load('1,a');
    await load('2,b');
    await drain();
    await load('3,c');
    await drain();
    expect((await table()).map(({ id }) => id)).toEqual([1, 2, 3]);
    expect(await status()).toMatchObject({ batches: 3, offsets: { version: 2 }, lag: 0 });
    await load('4,d', { mode: 'overwrite' });
    await expect(drain()).rejects.toMatchObject({ code: 'NOT_APPEND_ONLY' });
    rmSync(path('lake/source'), { recursive: true });
    for (const row of ['5,e', '6,f', '7,g', '8,h']) await load(row);
    await expect(drain()).rejects.toThrow('deleted and created again');
  });

  it('starts at the latest version and ends at a given one', async () => {
    const { load, drain, table } = await following({ startingVersion: 'latest', endingVersion: 1 });
    await load('1,a');
    await drain();
    await load('2,b');
    await load('3,c');
    await drain({ trigger: 'continuous' });
    expect(await table()).toEqual([{ id: 2, v: 'b' }]);
  });

  it('follows the change feed', async () => {
    const transform = { sql: 'SELECT id, v, _change_type AS change, _commit_version AS version FROM e' };
    const { load, drain, table } = await following({ readChangeFeed: true }, { transform });
    await load('1,a', { writeOptions: { 'delta.enableChangeDataFeed': 'true' } });
    await drain();
    await load('1,b\n2,c', { mode: 'upsert', keys: ['id'] });
    await drain();
    expect((await table()).map((row) => Object.values(row).join())).toEqual([
      '1,a,insert,0',
      '1,a,update_preimage,1',
      '1,b,update_postimage,1',
      '2,c,insert,1',
    ]);
  });
});

describe('socket', () => {
  async function serving(text: string | Buffer, node = {}) {
    const server = createServer((socket) => socket.end(text)).listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    const options = { host: '127.0.0.1', port: server.address().port };
    const read = {
      format: 'socket',
      options,
      parse_json: true,
      json_schema: 'id BIGINT, tags ARRAY<STRING>',
    };
    return streamProject({
      streaming: { trigger: 'continuous' },
      nodes: [{ name: 'e', read, write: OUT, ...node }],
    });
  }
  const LINES = Buffer.concat([
    Buffer.from('{"id":1,"tags":["é"]}\r\n{"id":2.5}\n[1]\n{"id":\n'),
    Buffer.from([255, 10]),
    Buffer.from('{"id":3}'),
  ]);

  it('fails at a malformed message, and keeps it for when quarantine is set', async () => {
    const { drain, change, config } = await serving(LINES);
    await expect(drain()).rejects.toMatchObject({
      code: 'MESSAGE_MALFORMED',
      message: expect.stringMatching(/line 2: column "id": "2.5" is not a valid BIGINT/),
      context: { pipeline: 's', node: 'e', field: 'value', actual: '{"id":2.5}' },
    });
    const sorting = await change({
      nodes: [{ ...config.pipelines[0].nodes[0], expect: { on_fail: 'quarantine' } }],
    });
    await sorting.drain();
    expect(await sorting.table()).toContainEqual({ id: 1, tags: ['é'] });
  });

  it('quarantines malformed messages as they came', async () => {
    const { drain, table, status } = await serving(LINES, { expect: { on_fail: 'quarantine' } });
    await drain();
    expect(await table()).toEqual([
      { id: 1, tags: ['é'] },
      { id: 3, tags: null },
    ]);
    expect((await table('out_quarantine', 'source')).map(({ row }) => row)).toEqual([
      '{"id":2.5}',
      '[1]',
      '{"id":',
      '/w==',
    ]);
    expect(await status()).toMatchObject({ quarantined: 4, offsets: { lines: 6 } });
  });
});

it('rate counts up at its pace, and the console shows it', async () => {
  const printed: string[] = [];
  const spy = vi.spyOn(process.stdout, 'write').mockImplementation((text) => printed.push(String(text)) > 0);
  onTestFinished(() => spy.mockRestore());
  const output = feed();
  const { project } = await streamProject({
    streaming: { trigger: { type: 'processing_time', interval: '100 milliseconds' } },
    nodes: [
      {
        name: 'e',
        read: { format: 'rate', options: { rowsPerSecond: 4 } },
        write: { format: 'console', options: { numRows: 2, truncate: true } },
      },
      { name: 'keep', depends_on: ['e'], write: output.write },
    ],
  });
  const stream = await startStream(project, 's');
  await until(() => output.rows().length > 0);
  await stream.stop();
  const first = output.rows().slice(0, 4);
  expect(
    first.map(({ value, timestamp }) => [value, Date.parse(timestamp) - Date.parse(first[0].timestamp)]),
  ).toEqual([
    [0, 0],
    [1, 250],
    [2, 500],
    [3, 750],
  ]);
  expect(printed[0]).toMatch(
    /^Batch: 0\ntimestamp +value\n[- ]+\n.{19,20} +0\n.{19,20} +1\n\(\d+ rows, 2 shown\)/,
  );
});

it("takes users' own sources and sinks", async () => {
  const [log, committed, writes] = [[10, 11, 12], [], new Map()];
  const source = defineStreamSource({
    name: 'log',
    schema: 'n INT',
    streamReader: ({ options }) => ({
      initialOffset: () => 0,
      latestOffset: () => log.length,
      limit: (start, latest) => Math.min(latest, start + options.step),
      read: (start, end) => log.slice(start, end).map((n) => ({ n })),
      commit: (end) => void committed.push(end),
    }),
  });
  const sink = defineDataSink({
    name: 'map',
    writer: ({ writeId }) => ({ write: (batch) => void writes.set(writeId, [...batch.getChild('n')]) }),
  });
  const nodes = [
    { name: 'e', read: { format: 'log', stream: true, options: { step: 2 } }, write: { format: 'map' } },
  ];
  const { drain, status } = await streamProject({ nodes }, { plugins: { log: source, map: sink } });
  await drain();
  log.push(13);
  await drain();
  expect([...writes.values()]).toEqual([[10, 11], [12], [13]]);
  expect(committed).toEqual([2, 3, 4]);
  expect(await status()).toMatchObject({ offsets: 4 });
});

it.each(['streamReader', 'reader', 'writer'])(
  'opens a %s again when its secret is refused and has been rotated',
  async (kind) => {
    vi.stubEnv('ROTATING', 'retired');
    onTestFinished(() => vi.unstubAllEnvs());
    const [tried, written] = [[], []];
    function signIn({ options }, result) {
      tried.push(options.token);
      if (options.token === 'rotated') return result;
      runtimeOf(project).secrets.variables.ROTATING = 'rotated';
      throw Object.assign(new Error('no'), { status: 401 });
    }
    const read = () => [{ n: 1 }];
    const plugin = {
      name: 'own',
      schema: 'n INT',
      streamReader: (context) => signIn(context, { initialOffset: () => 0, latestOffset: () => 1, read }),
      reader: (context) => signIn(context, { read }),
      writer: (context) => signIn(context, { write: (batch) => void written.push({ n: batch.get(0).n }) }),
    };
    const own = { format: 'own', options: { token: { provider: 'env', name: 'ROTATING' } } };
    const streams = kind === 'streamReader';
    const node =
      kind === 'writer'
        ? { transform: { sql: 'SELECT 1 AS n' }, write: own }
        : { read: { ...own, ...(streams && { stream: true }) }, write: OUT };
    const { project, drain, table } = await streamProject(
      { nodes: [{ name: 'e', ...node }], ...(!streams && { streaming: undefined }) },
      { plugins: { own: plugin } },
    );
    await (streams ? drain() : project.run('s'));
    expect([tried, kind === 'writer' ? written : await table()]).toEqual([
      ['retired', 'rotated'],
      [{ n: 1 }],
    ]);
  },
);

it('refuses a Delta table as a stream of files, which a compaction would double', async () => {
  const read = { format: 'file_stream', connection: 'lake', path: 'in' };
  const { write, path, drain } = await streamProject({ nodes: [{ name: 'e', read, write: OUT }] });
  await copy(write('a.csv', 'id\n1\n'), path('lake/in'));
  await expect(drain()).rejects.toThrow('Read it with format delta_stream');
});
