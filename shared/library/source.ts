import { PLAN_VERSION } from '../config/plan.js';
import type { Session } from '../connectors/connector.js';
import { pluginOf } from '../connectors/plugins/connector.js';
import { type ReadExtras, readSource, type SourceRows } from '../connectors/read.js';
import { ConfigurationError } from '../errors.js';
import { createLogger, type LogSink } from '../log.js';
import { createRuntime, type Runtime } from '../pipeline/run/runtime.js';
import type { Column } from '../schema/types.js';
import { parseAddress } from '../storage/address.js';
import type { Data } from './data.js';
import type { Project } from './project.js';
import { runtimeOf } from './runtimes.js';

export interface AccessOptions {
  /** Lends its connections, for addresses of the form `connection:path`. */
  project?: Project;
  /** Gets every log entry. By default they go to stderr as JSON lines. */
  log?: LogSink;
}

export interface ReadOptions extends AccessOptions {
  format?: string;
  options?: Record<string, unknown>;
  /** DDL, such as `id INT, price DECIMAL(10,2)`. */
  schema?: string;
  /** DDL for some columns. The others are inferred. */
  schemaHints?: string;
  columns?: string[];
  /** A SQL condition. Folders and files that it rules out are not fetched. */
  where?: string;
  /** One SELECT, in which the source is `input`. */
  sql?: string;
  limit?: number;
  /** A missing source gives a warning and null, in place of an error. */
  optional?: boolean;
}

export function runtimeFor({ project, log }: AccessOptions): Runtime {
  if (project) return log ? { ...runtimeOf(project), log: createLogger(log) } : runtimeOf(project);
  const plan = {
    project: 'none',
    production: false,
    state: { path: '.lakestep' },
    engine: {},
    connections: {},
    pipelines: [],
  };
  return createRuntime({ plan: { version: PLAN_VERSION, ...plan } }, createLogger(log));
}

/** A source with its filter, query and limit applied, as a lazy relation. */
export async function openSource(
  session: Session,
  from: string | Data,
  options: ReadOptions,
  extras?: ReadExtras,
): Promise<SourceRows & { sourceColumns: Column[] }> {
  const { format, schema, columns, optional, where, sql, limit } = options;
  if (limit !== undefined && !(Number.isSafeInteger(limit) && limit >= 0))
    throw new ConfigurationError('The limit must be a whole number.');
  if (schema !== undefined && options.schemaHints !== undefined)
    throw new ConfigurationError('Give a schema for all columns or schema hints for some, not both.');
  const query =
    sql === undefined ? undefined : await (await import('../sql/guard.js')).guardQuery(sql, ['input']);
  const spec = {
    ...(typeof from === 'string' && parseAddress(from, session)),
    format,
    ...pluginOf(session.plugins.references, format),
    schema,
    schema_hints: options.schemaHints,
    columns,
    optional,
    options: options.options,
    partition_filter: where,
  };
  const { metrics, ...source } =
    typeof from !== 'string'
      ? await (await import('./data.js')).readData(session, from, spec)
      : await readSource(session, spec, {
          ...extras,
          limit: query ? undefined : limit,
          tagMetadata: query?.tokens.some(({ text }) => /^"?_metadata"?$/i.test(text)),
          usedColumns:
            query && (async () => (await import('../sql/query-needs.js')).usedColumnNames(query, ['input'])),
        });
  let relation = metrics.missing ? null : source.relation;
  if (relation && query)
    relation = await (
      await import('../sql/run-query.js')
    ).runQuery(session.engine, query, new Map([['input', relation]]));
  if (relation && limit !== undefined)
    relation = { sql: `SELECT * FROM (${relation.sql}) LIMIT ${limit}`, columns: relation.columns };
  return { ...source, relation, metrics, sourceColumns: source.relation?.columns ?? [] };
}
