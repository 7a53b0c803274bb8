import * as z from 'zod';
import { sparkName, sparkString } from '../databricks/spark-sql.js';
import { executeStatement } from '../databricks/statements.js';
import { openWorkspace } from '../databricks/workspaces.js';
import { requireColumn } from '../engine/relation.js';
import { ConfigurationError, LakestepError, UnsupportedFormatError } from '../errors.js';
import { formatType } from '../schema/ddl.js';
import { formatSparkSchema } from '../schema/spark-json.js';
import type { Column, DataType } from '../schema/types.js';
import type { Workspace } from '../storage/workspace/client.js';
import type { CatalogClient, CatalogContext, CatalogEntry, TableDescription } from './catalog.js';
import type { UnityTable } from './unity-config.js';

const API = '/api/2.1/unity-catalog';

const tableSchema = z.object({
  table_type: z.string(),
  data_source_format: z.string().nullish(),
  storage_location: z.string().nullish(),
  comment: z.string().nullish(),
  columns: z.array(z.object({ name: z.string(), comment: z.string().nullish() })).nullish(),
});
type TableInfo = z.output<typeof tableSchema>;

/** DDL in lower case, but for the names of fields. */
function typeText(type: DataType): string {
  if (type.kind === 'array') return `array<${typeText(type.element)}>`;
  if (type.kind === 'map') return `map<${typeText(type.key)},${typeText(type.value)}>`;
  if (type.kind !== 'struct') return formatType(type).toLowerCase();
  return `struct<${type.fields.map((field) => `${sparkName(field.name)}:${typeText(field.type)}`).join(',')}>`;
}

/** The server does not check these against the table, and a wrong `type_json` breaks its readers. */
function columnInfo(column: Column, position: number, partitionBy: readonly string[]): object {
  const { name, type, nullable = true } = column;
  return {
    name,
    position,
    nullable,
    type_name: type.kind === 'integer' ? 'INT' : type.kind.toUpperCase(),
    type_text: typeText(type),
    type_json: JSON.stringify(JSON.parse(formatSparkSchema([column])).fields[0]),
    ...(type.kind === 'decimal' && { type_precision: type.precision, type_scale: type.scale }),
    partition_index: partitionBy.includes(name) ? partitionBy.indexOf(name) : undefined,
  };
}

export class UnityClient implements CatalogClient {
  readonly name: string;
  private readonly workspace: Workspace;
  private readonly parts: string[];

  constructor(
    private readonly config: UnityTable,
    context: CatalogContext,
  ) {
    if (config.table === undefined)
      throw new ConfigurationError('A unity catalog needs "table", as catalog.schema.table.');
    this.name = `Unity Catalog table ${config.table}`;
    this.parts = config.table.split('.');
    this.workspace = openWorkspace(context, config.connection);
  }

  async lookUp(): Promise<CatalogEntry | undefined> {
    const info = await this.info();
    if (info && info.table_type !== 'EXTERNAL') {
      throw new UnsupportedFormatError(
        `${this.name} is ${info.table_type.toLowerCase()}, so only Databricks may touch its files. Use "engine: databricks", or read it with "format: query".`,
        { code: 'MANAGED_TABLE' },
      );
    }
    return (
      info && {
        location: (info.storage_location ?? '').replace(/\/+$/, ''),
        format: (info.data_source_format ?? '').toLowerCase(),
      }
    );
  }

  /** Makes sure that the catalog and schema exist, so that no data is written for a name that cannot be had. */
  async prepare(): Promise<void> {
    const [catalog = '', schema = ''] = this.parts;
    const levels = [
      { kind: 'catalog', id: catalog, json: { name: catalog } },
      { kind: 'schema', id: `${catalog}.${schema}`, json: { name: schema, catalog_name: catalog } },
    ];
    for (const { kind, id, json } of levels) {
      if (await this.workspace.find(z.object({}), `${API}/${kind}s/${encodeURIComponent(id)}`)) continue;
      if (!this.config.create)
        throw new ConfigurationError(`Unity Catalog has no ${kind} ${id}. Create it, or set "create: true".`);
      await this.create(`${kind}s`, json);
    }
  }

  async register({ location, format, columns, partitionBy }: TableDescription): Promise<void> {
    for (const name of Object.keys(this.config.column_comments ?? {}))
      requireColumn(columns, name, '"column_comments"');
    const [catalog_name, schema_name, name] = this.parts;
    const known = await this.info();
    if (!known) {
      await this.create('tables', {
        name,
        catalog_name,
        schema_name,
        table_type: 'EXTERNAL',
        data_source_format: format.toUpperCase(),
        storage_location: location,
        columns: columns.map((column, at) => columnInfo(column, at, partitionBy)),
      });
    } else if (
      String(known.columns?.map((column) => column.name)) !== String(columns.map((column) => column.name)) &&
      this.workspace.config.warehouse_id
    ) {
      await executeStatement(this.workspace, `MSCK REPAIR TABLE ${sparkName(...this.parts)} SYNC METADATA`);
    }
    await this.annotate();
  }

  /** Comments, tags and maintenance, which only SQL can do. A comment is a commit, so only changed ones are set. */
  async annotate(): Promise<void> {
    const { comment, column_comments = {}, tags = {}, optimize, vacuum } = this.config;
    const table = sparkName(...this.parts);
    const info = await this.info();
    const commentOf = (name: string): unknown =>
      info?.columns?.find((column) => column.name.toLowerCase() === name.toLowerCase())?.comment;
    const pairs = Object.entries(tags).map(([key, value]) => `${sparkString(key)} = ${sparkString(value)}`);
    const statements = [
      comment !== undefined &&
        comment !== info?.comment &&
        `COMMENT ON TABLE ${table} IS ${sparkString(comment)}`,
      ...Object.entries(column_comments).map(
        ([name, text]) =>
          text !== commentOf(name) &&
          `ALTER TABLE ${table} ALTER COLUMN ${sparkName(name)} COMMENT ${sparkString(text)}`,
      ),
      pairs.length > 0 && `ALTER TABLE ${table} SET TAGS (${pairs.join(', ')})`,
      optimize && `OPTIMIZE ${table}`,
      vacuum && `VACUUM ${table}`,
    ];
    for (const statement of statements) if (statement) await executeStatement(this.workspace, statement);
  }

  private info(): Promise<TableInfo | undefined> {
    return this.workspace.find(tableSchema, `${API}/tables/${encodeURIComponent(this.parts.join('.'))}`);
  }

  /** A concurrent run may have created it first. */
  private async create(kind: string, json: object): Promise<void> {
    try {
      await this.workspace.request(`${API}/${kind}`, { json });
    } catch (error) {
      if (!(error instanceof LakestepError && String(error.context.reason).endsWith('ALREADY_EXISTS')))
        throw error;
    }
  }
}
