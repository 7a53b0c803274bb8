import type { CatalogTable } from '../catalogs/registry.js';
import type { Relation } from '../engine/relation.js';
import { ConfigurationError, UnsupportedFormatError } from '../errors.js';
import type { Options } from '../formats/format.js';
import { isSingleFile } from '../formats/registry.js';
import { type Problem, optionProblems } from '../options.js';
import { parseFilter } from '../sql/parse-filter.js';
import type { PathReference } from '../storage/stores.js';
import type { Txn } from '../tables/delta/log/actions.js';
import type { Session, Sink, TargetState, WriteMode, WriteRequest, WriteResult } from './connector.js';
import { writeConnector } from './registry.js';

/** A write as users write it. */
export interface WriteSpec extends PathReference {
  format?: string;
  /** The `file#export` of the plugin that `format` names. */
  plugin?: string;
  mode?: WriteMode;
  partition_by?: string[];
  replace_where?: string;
  keys?: string[];
  options?: Options;
  /** The entry to create or update after the write. */
  catalog?: CatalogTable;
}

/** What is wrong with a write, found without any request. */
export function writeProblems(spec: WriteSpec): Problem[] {
  const { name, write } = writeConnector(spec);
  if (!write) return [{ path: ['format'], message: `format ${name} can be read but not written.` }];
  const { mode = 'append' } = spec;
  const rules: [boolean, string, string][] = [
    [
      !write.modes.includes(mode),
      'mode',
      `format ${name} has no mode ${mode}. Choose from: ${write.modes.join(', ')}.`,
    ],
    [
      spec.replace_where !== undefined && mode !== 'overwrite',
      'replace_where',
      '"replace_where" needs mode overwrite.',
    ],
    [
      spec.replace_where !== undefined && !write.transactional,
      'replace_where',
      `"replace_where" needs a Delta table, not ${name}.`,
    ],
    [mode === 'upsert' && !spec.keys?.length, 'mode', 'mode upsert needs "keys".'],
    [mode !== 'upsert' && spec.keys !== undefined, 'keys', '"keys" needs mode upsert.'],
  ];
  return [
    ...rules.filter(([broken]) => broken).map(([, key, message]) => ({ path: [key], message })),
    ...optionProblems(write.options, spec.options ?? {}).map((each) => ({
      ...each,
      path: ['options', ...each.path],
    })),
  ];
}

export function requireValidWrite(spec: WriteSpec): void {
  const problems = writeProblems(spec);
  if (problems.length > 0)
    throw new ConfigurationError(`Cannot write: ${problems.map((each) => each.message).join(' ')}`);
}

export function isTransactional(spec: WriteSpec): boolean {
  return writeConnector(spec).write?.transactional === true;
}

/** Why a write cannot take its rows a wave at a time. Undefined if it can. */
export function writeObstacle(spec: WriteSpec): string | undefined {
  const { name, connection } = writeConnector(spec);
  if (spec.mode === 'upsert') return 'an upsert needs all its rows at once';
  if (name === 'delta') return undefined;
  if (connection !== 'storage') return `format ${name} needs all its rows at once`;
  return isSingleFile(spec.path ?? '', spec.partition_by)
    ? 'its target is one file, not a folder'
    : undefined;
}

async function sinkOf(spec: WriteSpec): Promise<Sink> {
  const { name, write } = writeConnector(spec);
  if (!write) throw new UnsupportedFormatError(`Format ${name} can be read but not written.`);
  return write.load();
}

/** The target's columns and which of `txns` it holds. Undefined for a new target, or one that keeps no record. */
export async function inspectTarget(
  session: Session,
  spec: WriteSpec,
  txns: readonly Txn[] = [],
): Promise<TargetState | undefined> {
  // A managed table has no place that we may look at.
  if (spec.catalog && spec.path === undefined) return undefined;
  return (await sinkOf(spec)).inspect?.(session, { ...spec, options: spec.options ?? {} }, txns);
}

/** Makes the catalog's entry match a Delta table that is already written. */
export async function registerTarget(session: Session, spec: WriteSpec): Promise<void> {
  if (!spec.catalog) return;
  const { writeInCatalog } = await import('./catalog.js');
  const target = await session.stores.locate(spec);
  const request = {
    table: spec.catalog,
    target,
    format: 'delta',
    columns: [],
    partitionBy: [],
    replaces: false,
  };
  await writeInCatalog(session, request, async () => undefined);
}

export async function writeTarget(
  session: Session,
  relation: Relation,
  spec: WriteSpec,
  txns: Txn[] = [],
  progress: Pick<WriteRequest, 'state' | 'expectedState' | 'waves'> = {},
): Promise<WriteResult> {
  const { mode = 'append', partition_by, replace_where, options = {}, catalog, ...rest } = spec;
  if (catalog) {
    const { writeInCatalog } = await import('./catalog.js');
    const request = {
      table: catalog,
      target: await session.stores.locate(spec),
      format: writeConnector(spec).name,
      columns: relation.columns,
      partitionBy: partition_by ?? [],
      replaces: mode === 'overwrite',
    };
    return writeInCatalog(session, request, () =>
      writeTarget(session, relation, { ...spec, catalog: undefined }, txns, progress),
    );
  }
  const { name, connection, write } = writeConnector(spec);
  if (session.production && connection === 'storage' && !write?.transactional) {
    session.log.warn(
      `This production write is ${name} files, which have no atomic commit, schema checks or history. Prefer format delta.`,
    );
  }
  const replaceWhere =
    replace_where === undefined ? undefined : await parseFilter(replace_where, session.params);
  return (await sinkOf(spec)).write(session, relation, {
    ...rest,
    ...progress,
    mode,
    partitionBy: partition_by,
    replaceWhere,
    options,
    txns,
  });
}
