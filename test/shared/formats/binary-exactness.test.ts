import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import { tableFromArrays, tableToIPC } from 'apache-arrow';
import { afterAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { ByteWriter } from '../../../shared/engine/columnar/byte-writer.js';
import { copy } from '../../../shared/index.js';
import { rows, warnings, workspace } from '../../support/workspace.js';

const disk = vi.hoisted(() => ({ remote: false }));
vi.mock('../../../shared/formats/read/load.js', () => ({ RANGED_BYTES: 0 }));
vi.mock('../../../shared/engine/temp-room.js', async (original) => ({
  ...(await original<object>()),
  isLinkable: async () => !disk.remote,
}));

const instance = await DuckDBInstance.create();
const duckdb = await instance.connect();
afterAll(() => {
  duckdb.closeSync();
  instance.closeSync();
});

async function parquet(path, sql, settings = '') {
  mkdirSync(dirname(path), { recursive: true });
  await duckdb.run(`COPY (${sql}) TO '${path}' (FORMAT parquet${settings})`);
  return path;
}

/** One record, whose bytes are these numbers. */
function avro(schema, numbers, metadata = {}) {
  const [out, block] = [new ByteWriter(), new ByteWriter()];
  const span = (bytes) => {
    out.zigzag(bytes.length);
    out.append(bytes);
  };
  const entries = Object.entries({ 'avro.schema': JSON.stringify(schema), ...metadata });
  out.append(Buffer.from('Obj\x01'));
  out.zigzag(entries.length);
  for (const text of entries.flat()) span(Buffer.from(text));
  out.append(Buffer.alloc(17));
  for (const number of numbers) block.zigzag(number);
  out.zigzag(1);
  span(block.bytes());
  out.append(Buffer.alloc(16));
  return workspace().write('a.avro', out.bytes());
}

const record = (name, fields) => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([field, type]) => ({ name: field, type })),
});

describe('Parquet', () => {
  it('gives each file its own folder, although a column is named file_index', async () => {
    const space = workspace();
    await parquet(space.path('k=a/x.parquet'), 'SELECT 1 AS file_index');
    await parquet(space.path('k=b/x.parquet'), 'SELECT 0 AS file_index');
    expect(await rows(space.root)).toEqual([
      { file_index: 1, k: 'a' },
      { file_index: 0, k: 'b' },
    ]);
  });

  it('warns of names that differ only in case, and does not guess how they meet across files', async () => {
    const [space, { messages, log }] = [workspace(), warnings()];
    const path = await parquet(space.path('a.parquet'), 'SELECT 1 AS name, 2 AS "NAMF"');
    writeFileSync(path, readFileSync(path, 'latin1').replaceAll('NAMF', 'NAME'), 'latin1');
    expect(await rows(path, { log })).toEqual([{ name: 1, NAME_1: 2 }]);
    expect(messages).toEqual([expect.stringContaining('two fields named "NAME"')]);
    await parquet(space.path('b.parquet'), 'SELECT 2 AS "NAME"');
    await expect(rows(space.root)).rejects.toThrow('cannot be matched with those of other files');
  });
});

describe('ORC', () => {
  it("skips no stripe by a column that the file's folder replaces", async () => {
    const space = workspace({ 'a.csv': 'k,v,w\n1,5,6\n' });
    await copy(space.path('a.csv'), space.path('t/k=2/a.orc'));
    expect(await rows(space.path('t'), { where: 'k = 2 OR w = 0', columns: ['v'] })).toEqual([{ v: 5 }]);
  });

  it('reads back the last times that it writes', async () => {
    const space = workspace({ 'a.csv': 'k\n1\n' });
    const sql = "SELECT unnest(['infinity', '-infinity', '290000-01-01']::TIMESTAMP[]) AS t FROM input";
    await copy(space.path('a.csv'), space.path('a.orc'), { sql });
    expect((await rows(space.path('a.orc'))).map(({ t }) => t)).toEqual([
      'infinity',
      '-infinity',
      '290000-01-01T00:00:00',
    ]);
  });
});

it('reads Avro whose records are named "record" and "array"', async () => {
  const list = (items) => ({ type: 'array', items });
  const schema = record('record', { a: list(record('array', { b: 'int' })), c: list('int'), d: 'array' });
  expect(await rows(avro(schema, [1, 7, 0, 0, 8]))).toEqual([{ a: [{ b: 7 }], c: [], d: { b: 8 } }]);
});

it('reads Arrow streams that follow one another, and warns of one without its end', async () => {
  const stream = (name, value) => tableToIPC(tableFromArrays({ [name]: Int32Array.of(value) }));
  const [space, { messages, log }] = [workspace(), warnings()];
  const read = (...parts) => rows(space.write('a.arrows', Buffer.concat(parts)), { log });
  expect(await read(stream('a', 1), stream('a', 2))).toEqual([{ a: 1 }, { a: 2 }]);
  expect(messages).toEqual([]);
  await expect(read(stream('a', 1), stream('b', 2))).rejects.toThrow('streams of different columns');
  await read(stream('a', 0).subarray(0, -8));
  expect(messages).toEqual([expect.stringContaining('may be cut off')]);
});

// Spark itself writes such files in the interop tier. These have the metadata of versions that it cannot stand in for.
describe('the hybrid calendar', () => {
  const SPARK_2 = ", KV_METADATA {'org.apache.spark.version': '2.4.8'}";

  it('is undone in the dates of those Parquet files that Spark 2 wrote', async () => {
    const space = workspace();
    const sql = "SELECT [DATE '0001-01-01' - 2, DATE '1582-10-14', DATE '1582-10-15'] AS d";
    await parquet(space.path('a.parquet'), sql, SPARK_2);
    await parquet(space.path('b.parquet'), sql, SPARK_2.replace('2.4.8', '3.0.0'));
    expect(await rows(space.root)).toEqual([
      { d: ['0001-01-01', '1582-10-04', '1582-10-15'] },
      { d: ['0001-12-30 (BC)', '1582-10-14', '1582-10-15'] },
    ]);
  });

  it('loses no row to the statistics of a row group, which count in that calendar', async () => {
    disk.remote = true;
    onTestFinished(() => void (disk.remote = false));
    const path = await parquet(workspace().path('a.parquet'), "SELECT DATE '1582-10-14' AS d", SPARK_2);
    expect(await rows(path, { where: "d = '1582-10-04'" })).toEqual([{ d: '1582-10-04' }]);
  });

  it('makes a time before 1900 an error where the zone is unknown', async () => {
    const sql = "SELECT TIMESTAMPTZ '1899-12-31 23:59:59Z' AS old, TIMESTAMPTZ '1900-01-01 00:00:00Z' AS t";
    const path = await parquet(workspace().path('a.parquet'), sql, SPARK_2);
    await expect(rows(path)).rejects.toThrow(/Column "old" of .*a.parquet: a time before 1900/);
    expect(await rows(path, { columns: ['t'] })).toEqual([{ t: '1900-01-01T00:00:00Z' }]);
  });

  it('is undone in Avro from Spark 2', async () => {
    const schema = record('r', {
      d: { type: 'int', logicalType: 'date' },
      t: { type: 'long', logicalType: 'timestamp-millis' },
    });
    const read = (time) => rows(avro(schema, [-719_164, time], { 'org.apache.spark.version': '2.4.8' }));
    expect(await read(0)).toEqual([{ d: '0001-01-01', t: '1970-01-01T00:00:00Z' }]);
    await expect(read(-2_208_988_800_001)).rejects.toThrow('a time before 1900');
  });

  it('is undone in ORC from Java that names no calendar', async () => {
    const space = workspace({ 'a.csv': 'd\n1582-10-14\n' });
    await copy(space.path('a.csv'), space.path('a.orc'), { writeOptions: { compression: 'none' } });
    const bytes = readFileSync(space.path('a.orc'));
    // The footer ends in its field 11, the calendar. Field 9 takes its place: the writer, 0 for Java and 1 for C++.
    const writtenBy = (writer) => {
      bytes.set([9 << 3, writer], bytes.length - bytes.at(-1) - 3);
      return rows(space.write('a.orc', bytes));
    };
    expect(await writtenBy(0)).toEqual([{ d: '1582-10-04' }]);
    expect(await writtenBy(1)).toEqual([{ d: '1582-10-14' }]);
  });
});
