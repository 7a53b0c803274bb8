// The engine's binding has no Arrow interface, so batches travel through Parquet files.
import { openAsBlob } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { type RecordBatch, Table, tableFromIPC, tableToIPC } from 'apache-arrow';
import * as wasm from 'parquet-wasm';
import type { Engine } from './engine.js';
import { toStorable } from './lossless-cast.js';
import { literalList } from './quote.js';
import type { Relation } from './relation.js';

const BATCH_ROWS = 65_536;
/** Batches are gathered to about this size before they become one file. */
const FILE_BYTES = 32 << 20;

/** The rows of a Parquet file, a row group at a time. A file without rows gives one empty batch. */
export async function* parquetBatches(path: string): AsyncIterable<RecordBatch> {
  const file = await wasm.ParquetFile.fromFile(await openAsBlob(path));
  try {
    const metadata = file.metadata();
    const groups = metadata.numRowGroups();
    metadata.free();
    if (groups === 0) yield* tableFromIPC(file.schema().intoIPCStream()).batches;
    for (let group = 0; group < groups; group++) {
      const table = await file.read({ rowGroups: [group], batchSize: BATCH_ROWS });
      yield* tableFromIPC(table.intoIPCStream()).batches;
    }
  } finally {
    file.free();
  }
}

/** Computes a relation, and returns a way to read it as Arrow batches any number of times. */
export async function relationBatches(
  engine: Engine,
  relation: Relation,
): Promise<AsyncIterable<RecordBatch>> {
  const path = engine.scratch.path('.parquet');
  await engine.copy(toStorable(relation).sql, path, `FORMAT parquet, ROW_GROUP_SIZE ${BATCH_ROWS}`);
  return { [Symbol.asyncIterator]: () => parquetBatches(path)[Symbol.asyncIterator]() };
}

/** Takes in Arrow data in bounded memory. Undefined when nothing came, not even a schema. */
export async function relationFromBatches(
  engine: Engine,
  source: AsyncIterable<RecordBatch | Table> | Iterable<RecordBatch | Table>,
): Promise<Relation | undefined> {
  const paths: string[] = [];
  let pending: RecordBatch[] = [];
  let bytes = 0;
  let rows = 0;
  const flush = async (): Promise<void> => {
    if (pending.length === 0) return;
    const path = engine.scratch.path('.parquet');
    await writeFile(
      path,
      wasm.writeParquet(wasm.Table.fromIPCStream(tableToIPC(new Table(pending), 'stream'))),
    );
    paths.push(path);
    pending = [];
    bytes = 0;
  };
  for await (const item of source) {
    for (const batch of 'batches' in item ? item.batches : [item]) {
      if (pending[0] && String(pending[0].schema) !== String(batch.schema)) await flush();
      pending.push(batch);
      rows += batch.numRows;
      bytes += batch.data.byteLength;
      // Batches built apart have dictionaries of their own, which one IPC stream cannot mix.
      if (bytes >= FILE_BYTES || batch.schema.dictionaries.size > 0) await flush();
    }
  }
  await flush();
  if (paths.length === 0) return undefined;
  const scan = `FROM read_parquet(${literalList(paths)}, union_by_name = true, hive_partitioning = false)`;
  return { ...(await engine.relation(`SELECT * ${scan}`)), rows };
}
