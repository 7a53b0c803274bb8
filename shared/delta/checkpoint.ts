import type { Engine } from '../engine/engine.js';
import { columnTypes, literal } from '../engine/quote.js';
import { LineWriter } from '../formats/text/line-writer.js';
import { parseDdl } from '../schema/ddl.js';
import { type Location, child } from '../storage/object-store.js';
import type { Action } from './actions.js';
import { logFile } from './log.js';

const CHECKPOINT_COLUMNS = `
  protocol STRUCT<minReaderVersion INT, minWriterVersion INT, readerFeatures ARRAY<STRING>, writerFeatures ARRAY<STRING>>,
  metaData STRUCT<id STRING, name STRING, description STRING, format STRUCT<provider STRING, options MAP<STRING, STRING>>,
    schemaString STRING, partitionColumns ARRAY<STRING>, configuration MAP<STRING, STRING>, createdTime BIGINT>,
  txn STRUCT<appId STRING, version BIGINT, lastUpdated BIGINT>,
  add STRUCT<path STRING, partitionValues MAP<STRING, STRING>, size BIGINT, modificationTime BIGINT, dataChange BOOLEAN,
    stats STRING, tags MAP<STRING, STRING>>,
  remove STRUCT<path STRING, deletionTimestamp BIGINT, dataChange BOOLEAN, extendedFileMetadata BOOLEAN,
    partitionValues MAP<STRING, STRING>, size BIGINT>`;

export async function* readCheckpoint(engine: Engine, table: Location, key: string): AsyncIterable<Action> {
  const path = await engine.scratch.fetch(table.store, { key });
  for await (const rows of engine.stream(
    `SELECT CAST(to_json(action) AS VARCHAR) FROM read_parquet(${literal(path)}) action`,
  )) {
    for (const [json] of rows) yield JSON.parse(String(json), (_, value: unknown) => value ?? undefined);
  }
}

export async function writeCheckpoint(
  engine: Engine,
  table: Location,
  version: number,
  actions: readonly Action[],
): Promise<void> {
  const lines = new LineWriter(engine.scratch.path('.jsonl'));
  await lines.during(async () => actions.forEach((action) => lines.write(JSON.stringify(action))));
  const path = engine.scratch.path('.parquet');
  const types = columnTypes(parseDdl(CHECKPOINT_COLUMNS));
  await engine.copy(
    `FROM read_json(${literal(lines.path)}, format = 'newline_delimited', columns = ${types})`,
    path,
    'FORMAT parquet',
  );
  await table.store.put(
    logFile(table, version, 'checkpoint.parquet').key,
    { file: path },
    { createOnly: true },
  );
  const pointer = JSON.stringify({ version, size: actions.length });
  await table.store.put(child(table, '_delta_log', '_last_checkpoint').key, Buffer.from(pointer));
}
