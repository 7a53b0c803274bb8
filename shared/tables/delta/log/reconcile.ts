// "Action Reconciliation" in the protocol, as SQL: the engine holds a table's file list, and JavaScript never does.
import type { Engine } from '../../../engine/engine.js';
import { cast, columnTypes, identifier, literal, structField } from '../../../engine/quote.js';
import { jsonSql } from '../../../engine/render.js';
import { LineWriter } from '../../../formats/text/line-writer.js';
import { parseDdl } from '../../../schema/ddl.js';
import { type Column, type DataType, findColumn, isNested } from '../../../schema/types.js';
import { type Action, parseAction } from './actions.js';
import type { CheckpointPart } from './checkpoint.js';
import { physicalColumns } from './column-mapping.js';
import type { Snapshot } from './snapshot.js';

const FILE = `path STRING, partitionValues MAP<STRING, STRING>, size BIGINT, dataChange BOOLEAN, tags MAP<STRING, STRING>,
  deletionVector STRUCT<storageType STRING, pathOrInlineDv STRING, offset INT, sizeInBytes INT, cardinality BIGINT>,
  baseRowId BIGINT, defaultRowCommitVersion BIGINT`;

/** "Checkpoint Schema" in the protocol. */
export const ACTION_COLUMNS = parseDdl(`
  txn STRUCT<appId STRING, version BIGINT, lastUpdated BIGINT>,
  add STRUCT<${FILE}, modificationTime BIGINT, stats STRING, clusteringProvider STRING>,
  remove STRUCT<${FILE}, deletionTimestamp BIGINT, extendedFileMetadata BOOLEAN>,
  metaData STRUCT<id STRING, name STRING, description STRING, format STRUCT<provider STRING, options MAP<STRING, STRING>>,
    schemaString STRING, partitionColumns ARRAY<STRING>, configuration MAP<STRING, STRING>, createdTime BIGINT>,
  protocol STRUCT<minReaderVersion INT, minWriterVersion INT, readerFeatures ARRAY<STRING>, writerFeatures ARRAY<STRING>>,
  domainMetadata STRUCT<domain STRING, configuration STRING, removed BOOLEAN>`);

type Kind = 'add' | 'remove' | 'txn';

/** JSON lines of actions as a SELECT of `ACTION_COLUMNS`, with each line's position as `line`. */
export async function linesSql(engine: Engine, groups: readonly (readonly string[])[]): Promise<string> {
  const file = new LineWriter(engine.scratch.path('.jsonl', 'the Delta log'));
  await file.during(async () => {
    let at = 0;
    for (const lines of groups) for (const line of lines) file.write(`{"line":${at++},${line.slice(1)}`);
  });
  const types = columnTypes([{ name: 'line', type: { kind: 'long' } }, ...ACTION_COLUMNS]);
  const longest = Math.max(file.longestLine, 1 << 20);
  return `FROM read_json(${literal(file.path)}, format = 'newline_delimited', columns = ${types}, maximum_object_size = ${longest})`;
}

function fieldsOf(type: DataType | undefined): Column[] {
  return type?.kind === 'struct' ? type.fields : [];
}

/** The bounds that can be written as JSON, in the table's own types. INT96 does not say whether it has a time zone. */
function boundFields(stored: readonly Column[], own: readonly Column[]): Column[] {
  return stored.flatMap(({ name, type }): Column[] => {
    const wanted = findColumn(own, name)?.type;
    if (wanted?.kind === 'struct')
      return [{ name, type: { kind: 'struct', fields: boundFields(fieldsOf(type), wanted.fields) } }];
    if (!wanted || isNested(type) || type.kind === 'binary' || type.kind === 'variant') return [];
    return [{ name, type: wanted.kind === 'timestamp' ? wanted : type }];
  });
}

/** Databricks keeps a checkpoint's statistics as a struct, often with no JSON beside it. */
function parsedStatsSql(snapshot: Snapshot, type: DataType): string {
  const own = physicalColumns(snapshot, snapshot.columns);
  const fields = fieldsOf(type).map((field): Column =>
    /^m..Values$/.test(field.name)
      ? { ...field, type: { kind: 'struct', fields: boundFields(fieldsOf(field.type), own) } }
      : field,
  );
  return `nullif(${jsonSql(structField('"add"', 'stats_parsed'), { kind: 'struct', fields })}, 'null')`;
}

/** One kind of action in a checkpoint's file, with exactly our fields. */
function partSql(snapshot: Snapshot, { scan, columns }: CheckpointPart, kind: Kind): string[] {
  const stored = fieldsOf(findColumn(columns, kind)?.type);
  if (stored.length === 0) return [];
  const action = identifier(kind);
  const members = fieldsOf(findColumn(ACTION_COLUMNS, kind)?.type).map(({ name, type }) => {
    const value = cast(findColumn(stored, name) ? structField(action, name) : 'NULL', type);
    const parsed = name === 'stats' && findColumn(stored, 'stats_parsed');
    return `${literal(name)}: ${parsed ? `coalesce(${value}, ${parsedStatsSql(snapshot, parsed.type)})` : value}`;
  });
  const required = structField(action, kind === 'txn' ? 'appId' : 'path');
  return [`SELECT {${members.join(', ')}} AS action FROM ${scan} WHERE ${required} IS NOT NULL`];
}

function keySql(action: string, kind: Kind): string {
  if (kind === 'txn') return `${action}.appId`;
  const path = `CASE WHEN contains(${action}.path, '%') THEN coalesce(try(url_decode(${action}.path)), ${action}.path) ELSE ${action}.path END`;
  const vector = `${action}.deletionVector`;
  return `regexp_replace(${path}, '^file:/+', '/') || concat(chr(10), ${vector}.pathOrInlineDv, '@', ${vector}."offset")`;
}

const recentSqls = new WeakMap<object, string>();

/** A SELECT of one column, `action`: the live files, the tombstones or the txns of a snapshot. */
export async function reconciledSql(engine: Engine, snapshot: Snapshot, kind: Kind): Promise<string> {
  const lines =
    recentSqls.get(snapshot.recent) ??
    (await linesSql(
      engine,
      snapshot.recent.map((each) => each.lines),
    ));
  recentSqls.set(snapshot.recent, lines);
  const key =
    kind === 'txn'
      ? keySql('txn', kind)
      : `coalesce(${keySql('"add"', 'add')}, ${keySql('"remove"', 'remove')})`;
  const { checkpoint } = snapshot;
  const parts = [...(checkpoint?.parts ?? []), ...((kind !== 'txn' && (await checkpoint?.sidecars())) || [])];
  const older = parts.flatMap((part) => partSql(snapshot, part, kind)).join(' UNION ALL ');
  return `WITH newest AS MATERIALIZED (SELECT ${key} AS id, max(line) AS line FROM (${lines}) GROUP BY id HAVING id IS NOT NULL)
    ${older && `SELECT action FROM (${older}) ANTI JOIN newest ON ${keySql('action', kind)} = id UNION ALL`}
    SELECT ${identifier(kind)} AS action FROM (${lines}) SEMI JOIN newest USING (line) WHERE ${identifier(kind)} IS NOT NULL`;
}

/** The rows of a SELECT with an `action` column, as objects. */
export async function* actionsOf(engine: Engine, sql: string, kind: Kind): AsyncIterable<Action[]> {
  for await (const rows of engine.stream(
    `SELECT CAST(to_json({${literal(kind)}: action}) AS VARCHAR) FROM (${sql})`,
  ))
    yield rows.map(([json]) => parseAction(String(json)));
}
