import type { CatalogTable } from '../catalogs/registry.js';
import { isHidden, RESCUED_DATA } from '../engine/hidden-columns.js';
import { conform } from '../engine/lossless-cast.js';
import { emptyRelation, kept, project, type Relation, requireColumn, where } from '../engine/relation.js';
import { codeOf, messageOf, UnsupportedFormatError } from '../errors.js';
import type { Options } from '../formats/format.js';
import { type Guide, type Hint, hintFinder } from '../formats/guide.js';
import { suggestion } from '../message-text.js';
import { parseDdl } from '../schema/ddl.js';
import { findColumn } from '../schema/types.js';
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
  /** DDL for some columns. The others are inferred. */
  schema_hints?: string;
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
  | keyof Guide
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
  const { schema, schema_hints, partition_filter, options = {}, ...rest } = spec;
  const filter = partition_filter === undefined ? undefined : await parseFilter(partition_filter, params);
  const hints = withDeclared(extras.hints, schema_hints);
  return {
    ...rest,
    ...extras,
    hints,
    options,
    filter,
    schema: schema === undefined ? undefined : parseDdl(schema),
  };
}

/** The hints, with those of `schema_hints` in place of any others for the same columns. */
export function withDeclared(hints: Hint[] = [], ddl: string | undefined): Hint[] {
  const findHint = hintFinder({ hints });
  const declared = (ddl === undefined ? [] : parseDdl(ddl)).map(({ name, type }): Hint => ({
    ...findHint(name),
    name,
    type,
    leeway: 'declared',
  }));
  return [...hints.filter(({ name }) => !findColumn(declared, name)), ...declared];
}

/** Rescues, and gives the columns of `schema_hints` their types where the source has not. */
async function followHints({ log }: Session, source: Relation, request: ReadRequest): Promise<Relation> {
  const rows = request.rescue
    ? (await import('./rescue.js')).withRescued(source, request, request.rescue, log)
    : source;
  const declared = request.hints?.filter(({ leeway }) => leeway === 'declared') ?? [];
  if (declared.length === 0) return rows;
  const names = rows.columns.map(({ name }) => name);
  for (const { name, table } of request.columns ? [] : declared)
    if (!table && !findColumn(rows.columns, name))
      log.warn(
        `"schema_hints" names column "${name}", which the source does not have.${suggestion(name, names)}`,
      );
  return conform(
    rows,
    rows.columns.map((column) => {
      const hint = findColumn(declared, column.name);
      return hint ? { name: column.name, type: hint.type } : column;
    }),
  );
}

/** Applies the declared schema, the filter and the column list, whatever the source did with them. */
async function refine(session: Session, rows: Relation, request: ReadRequest): Promise<Relation> {
  const { schema, filter, columns, rescue } = request;
  const source = await followHints(session, rows, request);
  const tag = source.columns.filter((column) => isHidden(column) || (rescue && column.name === RESCUED_DATA));
  const select = (relation: Relation, names: string[], usedBy: string): Relation => {
    const own = names.filter((name) => !findColumn(tag, name));
    return project(
      relation,
      [...own.map((name) => requireColumn(relation.columns, name, usedBy)), ...tag].map(kept),
    );
  };
  let relation = schema
    ? conform(
        select(
          source,
          schema.map(({ name }) => name),
          '"schema"',
        ),
        [...schema.filter(({ name }) => !findColumn(tag, name)), ...tag],
      )
    : source;
  if (filter) {
    requireFit(filter, relation.columns, 'The filter');
    relation = where(relation, filterSql(filter));
  }
  return columns ? select(relation, columns, '"columns"') : relation;
}

/** Applies a read's schema, filter and column list to rows that came from elsewhere. */
export async function refineRead(
  session: Session,
  spec: ReadSpec,
  rows: Relation,
  guide: Guide = {},
): Promise<Relation> {
  return refine(session, rows, await requestOf(session, spec, guide));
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
      relation: relation ? await refine(session, relation, request) : null,
      filtered: rest.filtered ?? !request.filter,
      metrics: { ...(relation?.rows !== undefined && { rows: relation.rows }), ...rest.metrics },
    };
  } catch (error) {
    if (!isExcused(error, spec)) throw error;
    session.log.warn(`${messageOf(error)} The read is optional, so it gives no rows.`);
    return {
      relation: request.schema ? await refine(session, emptyRelation(request.schema), request) : null,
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
