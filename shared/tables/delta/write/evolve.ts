// The protocol and metadata that a table has after a write.
import { randomUUID } from 'node:crypto';
import type { Engine } from '../../../engine/engine.js';
import { requireColumn, where } from '../../../engine/relation.js';
import { rowJsonSql } from '../../../engine/render.js';
import { ConfigurationError, DataValidationError } from '../../../errors.js';
import { partitionColumns } from '../../../formats/write/partitioned-copy.js';
import { allFields, fieldsWithin } from '../../../schema/fields.js';
import { formatSparkSchema } from '../../../schema/spark-json.js';
import { type Column, findColumn, repeatedName } from '../../../schema/types.js';
import { uriOf } from '../../../storage/object-store.js';
import type { Metadata } from '../log/actions.js';
import { assignIds, MAX_COLUMN_ID } from '../log/column-mapping.js';
import { protocolFor, requireSupport } from '../log/features.js';
import { mergeSchema } from '../log/merge-schema.js';
import type { TableFolder } from '../log/paths.js';
import { checkedProperty, isEnabled } from '../log/properties.js';
import { newColumns } from '../log/schema.js';
import { definitionOf, type Snapshot, type TableDefinition } from '../log/snapshot.js';
import { checkConstraints, checkRule } from './constraints.js';

const MAPPING_MODE = 'delta.columnMapping.mode';
const RESERVED_BY_FEED = ['_change_type', '_commit_version', '_commit_timestamp'];

export interface Evolution {
  mergeSchema?: boolean;
  overwriteSchema?: boolean;
  /** Columns that the table gains if it lacks them, even without `mergeSchema`. */
  addColumns?: readonly Column[];
  /** In place of the table's own columns. The caller sees to the files that hold them. */
  columns?: Column[];
  /** Undefined keeps the table's own. */
  partitionBy?: readonly string[];
  /** Null removes a property. */
  properties?: Readonly<Record<string, string | null>>;
  comment?: string;
  columnComments?: Readonly<Record<string, string>>;
}

function configurationOf(
  own: Metadata['configuration'],
  properties: Evolution['properties'] = {},
): Metadata['configuration'] {
  const configuration = new Map(Object.entries(own));
  for (const [key, value] of Object.entries(properties)) {
    if (value !== null) configuration.set(...checkedProperty(key, value));
    else if (own[key] !== undefined) configuration.delete(checkedProperty(key, own[key])[0]);
  }
  return Object.fromEntries(configuration);
}

function withComments(columns: Column[], comments: Evolution['columnComments'] = {}): Column[] {
  const wanted = new Map(
    Object.entries(comments).map(([name, text]) => [requireColumn(columns, name, '"columnComments"'), text]),
  );
  return columns.map((column) =>
    wanted.has(column)
      ? { ...column, metadata: { ...column.metadata, comment: wanted.get(column) } }
      : column,
  );
}

function requireFitNames(columns: Column[], metadata: Metadata): void {
  const reserved =
    isEnabled(metadata, 'delta.enableChangeDataFeed') &&
    columns.find(({ name }) => RESERVED_BY_FEED.includes(name.toLowerCase()));
  if (reserved)
    throw new DataValidationError(
      `A table with a change feed cannot have a column "${reserved.name}". Rename or drop it.`,
      { code: 'SCHEMA_MISMATCH' },
    );
  for (const siblings of [
    columns,
    ...allFields(columns).flatMap(({ type }) => (type.kind === 'map' ? [] : [fieldsWithin(type)])),
  ]) {
    const name = repeatedName(siblings.map((field) => field.name));
    if (name !== undefined)
      throw new DataValidationError(
        `The data has two columns named "${name}", whatever their case. Rename one.`,
        { code: 'SCHEMA_MISMATCH' },
      );
  }
}

/** The definition of a table that takes rows with these columns. It is `snapshot` itself if nothing changes. */
export function evolve(
  table: TableFolder,
  snapshot: Snapshot | undefined,
  given: readonly Column[],
  wish: Evolution,
): TableDefinition {
  const base: Metadata = snapshot?.metadata ?? {
    id: randomUUID(),
    format: { provider: 'parquet', options: {} },
    schemaString: '',
    partitionColumns: [],
    configuration: {},
    createdTime: Date.now(),
  };
  const metadata = { ...base, configuration: configurationOf(base.configuration, wish.properties) };
  if (wish.comment !== undefined) metadata.description = wish.comment;
  const old = wish.overwriteSchema ? undefined : snapshot;
  let columns = old ? (wish.columns ?? old.columns) : newColumns(given);
  if (!old)
    metadata.partitionColumns = partitionColumns(columns, wish.partitionBy ?? []).map(({ name }) => name);
  else if (
    wish.partitionBy &&
    wish.partitionBy.join().toLowerCase() !== base.partitionColumns.join().toLowerCase()
  ) {
    throw new ConfigurationError(
      `${uriOf(table)} is partitioned by [${base.partitionColumns.join(', ')}], not [${wish.partitionBy.join(', ')}]. To change that, overwrite it with "overwriteSchema".`,
    );
  }

  const mode = metadata.configuration[MAPPING_MODE]?.toLowerCase() ?? 'none';
  const remapped =
    metadata.configuration[MAPPING_MODE] !== base.configuration[MAPPING_MODE] &&
    mode !== (snapshot?.mapping ?? 'none');
  if (snapshot && remapped && !(snapshot.mapping === 'none' && mode === 'name'))
    throw new ConfigurationError(
      `The column mapping of ${uriOf(table)} cannot change from ${snapshot.mapping} to ${mode}.`,
    );
  const identify = (keepNames: boolean): void => {
    const assigned = assignIds(columns, Number(metadata.configuration[MAX_COLUMN_ID] ?? 0), keepNames);
    columns = assigned.columns;
    metadata.configuration[MAX_COLUMN_ID] = String(assigned.highest);
  };
  if (old && remapped) identify(true);
  if (old && wish.mergeSchema) {
    // A partition's value is text, and "0.1" as a double is not the number that it was as a float.
    const merged = given.filter(({ name }) => findColumn(old.partitionColumns, name)?.type.kind !== 'float');
    columns = mergeSchema(columns, merged, isEnabled(metadata, 'delta.enableTypeWidening'));
  }
  if (old && wish.addColumns) columns = mergeSchema(columns, wish.addColumns, false);
  if (remapped || (snapshot && snapshot.mapping !== 'none')) identify(false);
  columns = withComments(columns, wish.columnComments);

  if (!snapshot || formatSparkSchema(columns) !== formatSparkSchema(snapshot.columns))
    metadata.schemaString = formatSparkSchema(columns);
  if (snapshot && JSON.stringify(metadata) === JSON.stringify(base)) return snapshot;
  requireFitNames(columns, metadata);
  const definition = definitionOf(table, protocolFor({ metadata, columns }, snapshot?.protocol), metadata);
  requireSupport(definition, 'write');
  return definition;
}

/** Checks the table's present rows against the constraints that `definition` adds. Returns whether it adds any. */
export async function verifyNewConstraints(
  engine: Engine,
  snapshot: Snapshot,
  definition: TableDefinition,
): Promise<boolean> {
  const before = checkConstraints(snapshot);
  const added = [...checkConstraints(definition)].filter(
    ([name, expression]) => before.get(name) !== expression,
  );
  if (added.length === 0) return false;
  const [{ pruneFiles }, { inFileGroups }] = await Promise.all([
    import('../read/prune.js'),
    import('../read/file-groups.js'),
  ]);
  const rules = await Promise.all(added.map(([name, expression]) => checkRule(definition, name, expression)));
  await inFileGroups(engine, definition, await pruneFiles(engine, snapshot), async (group) => {
    const rows = await group.rows();
    for (const { holds, broken } of rules) {
      const [[row] = []] = await engine.texts(
        `SELECT left(${rowJsonSql(rows.columns)}, 500) FROM (${where(rows, `${holds} IS NOT TRUE`).sql}) LIMIT 1`,
      );
      if (row)
        throw new DataValidationError(`${broken}, and ${uriOf(snapshot.table)} already holds it: ${row}`);
    }
  });
  return true;
}
