// A node's read, in the driver's terms. Listing and pruning happen here, by the embedded engine's rules.
import { unityCatalog } from '../../../catalogs/unity-config.js';
import type { NodePlan } from '../../../config/plan.js';
import { locateInCatalog } from '../../../connectors/catalog.js';
import type { Metrics } from '../../../connectors/connector.js';
import { pinnedFiles } from '../../../connectors/files.js';
import { pinSource, type ReadSpec } from '../../../connectors/read.js';
import { sparkName } from '../../../databricks/spark-sql.js';
import { ConfigurationError, UnsupportedFormatError, codeOf } from '../../../errors.js';
import { needsUnpacking } from '../../../formats/archives/options.js';
import type { Options } from '../../../formats/format.js';
import { hivePartitions } from '../../../formats/read/folder-columns.js';
import { formatNamed, formatOfName } from '../../../formats/registry.js';
import { isMapping, parseOptions } from '../../../options.js';
import { parseDdl } from '../../../schema/ddl.js';
import { formatSparkSchema } from '../../../schema/spark-json.js';
import { storable } from '../../../schema/types.js';
import type { Filter } from '../../../sql/filter.js';
import { parseFilter } from '../../../sql/parse-filter.js';
import { prunePartitions } from '../../../sql/prune.js';
import { changed } from '../../../storage/object-store.js';
import { tableFormatAt, tableFormatNamed } from '../../../tables/registry.js';
import type { TableFormat } from '../../../tables/table-format.js';
import type { NodeContext } from '../../run/node-context.js';
import { withParams } from '../../run/run.js';
import { readExtras } from '../run-node.js';

export interface SparkSource {
  /** What `read_source` in the driver takes. */
  source: Record<string, unknown>;
  /** `bytes` is the size after pruning. It is infinite where only Databricks can read the source. */
  metrics: Metrics & { bytes: number };
}

/** Spark's name for one of our formats. */
export function sparkFormat(format: string): string {
  return { tsv: 'csv', jsonl: 'json' }[format] ?? format;
}

/** Options that mean the same to Spark. Any other would be ignored there, or taken differently. */
const SPARK_OPTIONS = [
  'header',
  'delimiter',
  'quote',
  'escape',
  'nullValue',
  'encoding',
  'comment',
  'inferSchema',
  'multiLine',
];

function sparkOptions(format: string, given: Options): Options {
  const named = Object.keys(given).map((key) => key.toLowerCase());
  const parsed = Object.entries(parseOptions(formatNamed(format).readOptions, given, format) ?? {})
    .filter(([key]) => named.includes(key.toLowerCase()) && key !== 'mergeSchema')
    .map(([key, value]) => [key === 'sep' ? 'delimiter' : key, value] as const);
  const foreign = parsed.find(([key]) => !SPARK_OPTIONS.includes(key));
  if (foreign)
    throw new ConfigurationError(
      `Option "${foreign[0]}" works on the embedded engine only. Give this read "engine: embedded".`,
    );
  return {
    ...(format === 'tsv' && { delimiter: '\t' }),
    ...(sparkFormat(format) === 'json' && { multiLine: false }),
    ...Object.fromEntries(parsed),
  };
}

/** The options that make Spark read the version that we pinned, or the changes up to it. */
function pinnedOptions(format: TableFormat, options: Options, version: number): Options {
  const parsed = parseOptions(format.readOptions, options, format.name);
  if (!isMapping(parsed) || !parsed.readChangeFeed) return { versionAsOf: version };
  const range = Object.entries(options).filter(([key]) => /^(starting|ending)/i.test(key));
  return {
    readChangeFeed: true,
    ...Object.fromEntries(range),
    ...(range.length < 2 && { endingVersion: version }),
  };
}

async function describeTable(
  { session }: NodeContext,
  format: TableFormat,
  spec: ReadSpec,
  filter: Filter | undefined,
  earlier: unknown,
): Promise<SparkSource> {
  const { options = {} } = spec;
  const table = await format.open(session, spec);
  const source = { kind: 'table', format: format.name, uri: table.uri, options };
  try {
    const pin = earlier ?? (await table.pin({ options }));
    const size = await table.size({ options, filter, pin });
    const version = Number(isMapping(pin) && pin.version);
    return {
      source: { ...source, options: pinnedOptions(format, options, version) },
      metrics: { ...size, version },
    };
  } catch (error) {
    if (error instanceof UnsupportedFormatError) return { source, metrics: { bytes: Infinity } };
    throw error;
  }
}

async function describeFiles(
  context: NodeContext,
  node: NodePlan,
  spec: ReadSpec,
  filter: Filter | undefined,
  pin: unknown,
): Promise<SparkSource> {
  const { session } = context;
  const extras = await readExtras(context, {
    ...node,
    read: node.read && { ...node.read, guided_by: undefined, feeds: undefined },
  });
  const found = pinnedFiles.parse(pin ?? (await pinSource(session, { ...spec, optional: false }, extras)));
  const store = extras.uploads?.store ?? (await session.stores.locate(spec)).store;
  const schema = spec.schema === undefined ? undefined : parseDdl(spec.schema);
  const { columns, files: all } = hivePartitions({ store, ...found }, { schema });
  const matching = await prunePartitions(session.engine, all, columns, (file) => file.values, filter);
  const files = [];
  let hidden: string | undefined;
  for (const { key, size, etag } of matching.length > 0 ? matching : all.slice(0, 1)) {
    // Spark reads whatever is under the name now, so an upload must still be what its event announced.
    const now = extras.uploads && (await store.head(key));
    if (extras.uploads && now?.etag !== etag) throw changed(store.uri(key));
    hidden ??= /(^|\/)[_.][^/]*$/.test(key) ? store.uri(key) : undefined;
    files.push({ uri: store.uri(key), size, modified: now?.modified });
  }
  const format = spec.format ?? formatOfName(files[0]?.uri ?? '')?.name;
  return {
    source: {
      kind: 'files',
      format,
      options: spec.options ?? {},
      files,
      hidden,
      archive: files.find(({ uri }) => needsUnpacking(uri))?.uri,
      base: store.uri(found.base),
      partitions: columns.map(({ name }) => name),
      partition_schema: formatSparkSchema(storable(columns)),
    },
    metrics: {
      files: files.length,
      filesPruned: all.length - files.length,
      bytes: files.reduce((sum, file) => sum + file.size, 0),
    },
  };
}

/** Resolves a node's read. `pin` is what an earlier stage fixed it to. */
export async function describeSource(
  context: NodeContext,
  node: NodePlan,
  read: ReadSpec,
  pin?: unknown,
): Promise<SparkSource> {
  const { session, run } = context;
  let spec = withParams(read, run.params);
  const filter =
    spec.partition_filter === undefined ? undefined : await parseFilter(spec.partition_filter, run.params);
  try {
    if (spec.catalog)
      spec = { ...spec, ...(await locateInCatalog(session, spec.catalog)), catalog: undefined };
    const table =
      spec.format || node.read?.upload
        ? tableFormatNamed(spec.format)
        : await tableFormatAt(await session.stores.locate(spec));
    return await (table
      ? describeTable(context, table, spec, filter, pin)
      : describeFiles(context, node, spec, filter, pin));
  } catch (error) {
    if (codeOf(error) === 'MANAGED_TABLE' && read.catalog?.table) {
      return {
        source: {
          kind: 'table',
          format: unityCatalog.formats[0],
          table: sparkName(...read.catalog.table.split('.')),
          options: read.options ?? {},
        },
        metrics: { bytes: Infinity },
      };
    }
    if (codeOf(error) !== 'SOURCE_NOT_FOUND' || !read.optional || pin !== undefined) throw error;
    return { source: { kind: 'empty' }, metrics: { missing: 1, bytes: 0 } };
  }
}

/** The source as Spark must read it. Fails on what only the embedded engine can read. */
export function forSpark({ source }: SparkSource, read: ReadSpec): Record<string, unknown> {
  const schema = read.schema === undefined ? undefined : formatSparkSchema(parseDdl(read.schema));
  if (source.kind !== 'files') return { ...source, schema, columns: read.columns };
  if (source.archive)
    throw new ConfigurationError(`Spark cannot unpack ${source.archive}. Give this read "engine: embedded".`);
  const format = String(source.format);
  const kind = sparkFormat(format);
  if (!['csv', 'json', 'parquet', 'orc', 'avro'].includes(kind) || (kind === 'json' && !schema)) {
    throw new ConfigurationError(
      'On Databricks a read needs a "format" that Spark has, and for JSON a "schema".',
    );
  }
  if (source.hidden)
    throw new ConfigurationError(
      `Spark skips ${source.hidden}, whose name starts with "_" or ".". Rename it, or give this read "engine: embedded".`,
    );
  return {
    ...source,
    format: kind,
    options: sparkOptions(format, read.options ?? {}),
    schema,
    columns: read.columns,
  };
}
