import type { CatalogTable } from '../catalogs/registry.js';
import { isHidden } from '../engine/hidden-columns.js';
import { conform } from '../engine/lossless-cast.js';
import { emptyRelation, kept, project, type Relation, requireColumn, where } from '../engine/relation.js';
import { codeOf, messageOf, UnsupportedFormatError } from '../errors.js';
import type { Options } from '../formats/format.js';
import { parseDdl } from '../schema/ddl.js';
import { requireFit } from '../sql/filter-fit.js';
import { filterSql } from '../sql/filter.js';
import { parseFilter } from '../sql/parse-filter.js';
import type { Input } from '../sql/run-query.js';
import type { PathReference } from '../storage/stores.js';
import { tableFormatAt } from '../tables/registry.js';
import type { ReadRequest, ReadResult, Session, Source } from './connector.js';
import { impliedFormat } from './jdbc-reads.js';
import { connectorNamed, readConnector } from './registry.js';

/** A read as users write it. */
export interface ReadSpec extends PathReference {
  format?: string;
  /** The `file#export` of the plugin that `format` names. */
  plugin?: string;
  schema?: string;
  columns?: string[];
  partition_filter?: string;
  options?: Options;
  optional?: boolean;
  /** In place of a path: a table of a catalog. */
  catalog?: CatalogTable;
}

/** What the pipeline adds to a read. */
export type ReadExtras = Pick<
  ReadRequest,
  | 'hints'
  | 'uploads'
  | 'pin'
  | 'joined'
  | 'resume'
  | 'limit'
  | 'onReject'
  | 'tagSource'
  | 'tagMetadata'
  | 'usedColumns'
  | 'whyNotWaves'
>;

export type SourceRows = Omit<ReadResult, 'relation'> & { relation: Input };

async function sourceOf(session: Session, request: ReadRequest): Promise<Source> {
  let connector = readConnector({ ...request, format: impliedFormat(request, session.connections) });
  if (!connector && !request.uploads) {
    const table = await tableFormatAt(await session.stores.locate(request));
    connector = table && connectorNamed(table.name);
  }
  if (!connector) return (await import('./files.js')).fileSource();
  if (!connector.read)
    throw new UnsupportedFormatError(`Format ${connector.name} can be written but not read.`);
  return connector.read.load();
}

async function requestOf({ params }: Session, spec: ReadSpec, extras: ReadExtras): Promise<ReadRequest> {
  const { schema, partition_filter, options = {}, ...rest } = spec;
  const filter = partition_filter === undefined ? undefined : await parseFilter(partition_filter, params);
  return { ...rest, ...extras, options, filter, schema: schema === undefined ? undefined : parseDdl(schema) };
}

/** Applies the declared schema, the filter and the column list, whatever the source did with them. */
function refine(source: Relation, { schema, filter, columns }: ReadRequest): Relation {
  const tag = source.columns.filter(isHidden);
  const select = (relation: Relation, names: string[], usedBy: string): Relation =>
    project(
      relation,
      [...names.map((name) => requireColumn(relation.columns, name, usedBy)), ...tag].map(kept),
    );
  let relation = schema
    ? conform(
        select(
          source,
          schema.map(({ name }) => name),
          '"schema"',
        ),
        [...schema, ...tag],
      )
    : source;
  if (filter) {
    requireFit(filter, relation.columns, 'The filter');
    relation = where(relation, filterSql(filter));
  }
  return columns ? select(relation, columns, '"columns"') : relation;
}

/** Applies a read's schema, filter and column list to rows that came from elsewhere. */
export async function refineRead(session: Session, spec: ReadSpec, rows: Relation): Promise<Relation> {
  return refine(rows, await requestOf(session, spec, {}));
}

function isExcused(error: unknown, spec: ReadSpec): boolean {
  return spec.optional === true && ['SOURCE_NOT_FOUND', 'FILE_EMPTY'].includes(codeOf(error) ?? '');
}

/** Reads a source as a lazy relation. A missing optional source is empty, or null if its columns are unknown. */
export async function readSource(
  session: Session,
  spec: ReadSpec,
  extras: ReadExtras = {},
): Promise<SourceRows> {
  const request = await requestOf(session, spec, extras);
  try {
    if (spec.catalog)
      Object.assign(request, await (await import('./catalog.js')).locateInCatalog(session, spec.catalog));
    const { relation, ...rest } = await (await sourceOf(session, request)).read(session, request);
    if (!relation) session.log.warn('The source holds no rows.');
    return {
      ...rest,
      relation: relation ? refine(relation, request) : null,
      filtered: rest.filtered ?? !request.filter,
      metrics: { ...(relation?.rows !== undefined && { rows: relation.rows }), ...rest.metrics },
    };
  } catch (error) {
    if (!isExcused(error, spec)) throw error;
    session.log.warn(`${messageOf(error)} The read is optional, so it gives no rows.`);
    return {
      relation: request.schema ? refine(emptyRelation(request.schema), request) : null,
      metrics: { missing: 1, rows: 0 },
    };
  }
}

/** Fixes what a source holds now, for `ReadExtras.pin`. Undefined when an optional source is missing. */
export async function pinSource(session: Session, spec: ReadSpec, extras: ReadExtras): Promise<unknown> {
  const request = await requestOf(session, spec, extras);
  try {
    return await (await sourceOf(session, request)).pin?.(session, request);
  } catch (error) {
    if (isExcused(error, spec)) return undefined;
    throw error;
  }
}

function indivisible(): never {
  throw new UnsupportedFormatError('This source cannot be read in parts.');
}

/** Divides a read, for `readPart` and `ReadExtras.joined`. Undefined when an optional source is missing. */
export async function splitSource(
  session: Session,
  spec: ReadSpec,
  extras: ReadExtras,
): Promise<{ parts: number; plan: unknown } | undefined> {
  const request = await requestOf(session, spec, extras);
  try {
    return await ((await sourceOf(session, request)).split?.(session, request) ?? indivisible());
  } catch (error) {
    if (isExcused(error, spec)) return undefined;
    throw error;
  }
}

export async function readPart(
  session: Session,
  spec: ReadSpec,
  plan: unknown,
  index: number,
): Promise<Relation> {
  const request = await requestOf(session, spec, {});
  return (await sourceOf(session, request)).readPart?.(session, request, plan, index) ?? indivisible();
}
