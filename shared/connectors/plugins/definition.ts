// What authors of custom sources and sinks see. All of it is public API.
import type { RecordBatch, Schema, Table } from 'apache-arrow';
import type { Logger } from '../../log.js';
import type { Filter } from '../../sql/filter.js';
import type { WriteMode } from '../../writes/modes.js';

/** A condition that a source may apply itself. Values are text, so that no digit is lost. */
export type SourceFilter =
  | Exclude<Filter, { type: 'Sql' | 'Not' | 'And' | 'Or' }>
  | { type: 'Not'; child: SourceFilter }
  | { type: 'And' | 'Or'; left: SourceFilter; right: SourceFilter };

export interface PluginContext {
  /** The `options` of the read or write, with secrets resolved. */
  options: Readonly<Record<string, unknown>>;
  /** Its `path`, if it has one. */
  path?: string;
  /** The folder of the project, for relative paths. */
  root: string;
  /** The run's parameters, as text. */
  params: Readonly<Record<string, string>>;
  /** The rows that a batch should have: the option `batchSize`. */
  batchSize: number;
  log: Logger;
}

export interface ReaderContext extends PluginContext {
  /** The columns that are needed. Batches and rows given as objects may leave out the others. */
  columns: string[];
  /** Aborted when another partition has failed. */
  signal: AbortSignal;
}

/** Values by column name, or in the order of the schema. */
export type SourceRow = Readonly<Record<string, unknown>> | readonly unknown[];
export type SourceItem = RecordBatch | Table | SourceRow;

export interface DataSourceReader<Partition = unknown> {
  /** Gets conditions that must all hold, and returns those that it will not apply. */
  pushFilters?(filters: SourceFilter[]): Iterable<SourceFilter> | Promise<Iterable<SourceFilter>>;
  /** Parts that can be read at the same time. Without it, `read` is called once. */
  partitions?(): Iterable<Partition> | Promise<Iterable<Partition>>;
  /** The next item is asked for only when the last one is on disk. */
  read(partition: Partition): Iterable<SourceItem> | AsyncIterable<SourceItem>;
  /** Called once all partitions have ended, also after a failure. */
  close?(): void | Promise<void>;
}

export interface WriterContext extends PluginContext {
  mode: WriteMode;
  /** The key of mode `upsert`. */
  keys: string[];
  /** The rows' columns, as DDL. */
  schema: string;
  /** The same for every repeat of this write. Record it to make the write happen exactly once. */
  writeId: string;
}

export interface DataSinkWriter {
  /** The next batch comes only when this one is done. */
  write(batch: RecordBatch): void | Promise<void>;
  /** Called after the last batch, also when there was none. */
  commit?(): void | Promise<void>;
  /** Called when `write` or `commit` has failed. */
  abort?(error: unknown): void | Promise<void>;
}

export interface DataSink {
  name: string;
  /** By default only `append`. */
  modes?: WriteMode[];
  writer(context: WriterContext): DataSinkWriter | Promise<DataSinkWriter>;
}

/** With a `writer`, a source is a sink too. */
export interface DataSource<Partition = unknown> extends Partial<DataSink> {
  name: string;
  /** DDL or an Arrow schema. Without it, each read must declare its `schema`. */
  schema?: string | Schema | ((context: PluginContext) => string | Schema | Promise<string | Schema>);
  reader(context: ReaderContext): DataSourceReader<Partition> | Promise<DataSourceReader<Partition>>;
}

/**
 * Gives a custom source its types. Name it under `plugins`, and use that name as a `format`.
 *
 * @example
 * export default defineDataSource({
 *   name: 'colours',
 *   schema: 'name STRING',
 *   reader: () => ({
 *     async *read() {
 *       yield { name: 'red' };
 *     },
 *   }),
 * });
 */
export function defineDataSource<Partition = undefined>(
  source: DataSource<Partition>,
): DataSource<Partition> {
  return source;
}

/**
 * Gives a custom sink its types. Name it under `plugins`, and use that name as the `format` of a write.
 *
 * @example
 * export default defineDataSink({
 *   name: 'counter',
 *   writer: ({ log }) => ({ write: async (batch) => log.info(`${batch.numRows} rows`) }),
 * });
 */
export function defineDataSink(sink: DataSink): DataSink {
  return sink;
}
