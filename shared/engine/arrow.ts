// The engine's binding has no Arrow interface, so batches travel through Parquet files.
import { openAsBlob } from 'node:fs';
import { type RecordBatch, type Table, tableFromIPC } from 'apache-arrow';
import { DataValidationError } from '../errors.js';
import { formatType } from '../schema/ddl.js';
import type { Column } from '../schema/types.js';
import { mergeColumns } from '../schema/widen.js';
import { BatchLoader } from './columnar/batch-loader.js';
import type { Engine } from './engine.js';
import { conform, toStorable } from './lossless-cast.js';
import { type Relation, unionAll } from './relation.js';

const BATCH_ROWS = 65_536;

/** The rows of a Parquet file, a row group at a time. A file without rows gives one empty batch. */
export async function* parquetBatches(path: string, batchSize = BATCH_ROWS): AsyncIterable<RecordBatch> {
  const wasm = await import('parquet-wasm');
  const file = await wasm.ParquetFile.fromFile(await openAsBlob(path));
  try {
    const metadata = file.metadata();
    const groups = metadata.numRowGroups();
    metadata.free();
    if (groups === 0) yield* tableFromIPC(file.schema().intoIPCStream()).batches;
    for (let group = 0; group < groups; group++) {
      const table = await file.read({ rowGroups: [group], batchSize });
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
  batchSize = BATCH_ROWS,
): Promise<AsyncIterable<RecordBatch>> {
  const path = engine.scratch.path('.parquet');
  await engine.copy(toStorable(relation).sql, path, `FORMAT parquet, ROW_GROUP_SIZE ${BATCH_ROWS}`);
  return { [Symbol.asyncIterator]: () => parquetBatches(path, batchSize)[Symbol.asyncIterator]() };
}

/** Takes in Arrow data in bounded memory. Undefined when nothing came, not even a schema. */
export async function relationFromBatches(
  engine: Engine,
  source: AsyncIterable<RecordBatch | Table> | Iterable<RecordBatch | Table>,
): Promise<Relation | undefined> {
  const loader = new BatchLoader(engine, 'The Arrow data');
  for await (const item of source) loader.add(item);
  const parts = loader.finish();
  const columns = parts.reduce((known: Column[], part) => {
    const merged = mergeColumns(known, part.columns);
    if (Array.isArray(merged)) return merged;
    throw new DataValidationError(
      `Column "${merged.name}" is ${formatType(merged.first)} in one batch and ${formatType(merged.second)} in another.`,
      { code: 'SCHEMA_MISMATCH', context: { column: merged.name } },
    );
  }, []);
  const [first, ...rest] = parts.map((part) => conform(part, columns));
  return first && unionAll([first, ...rest]);
}
