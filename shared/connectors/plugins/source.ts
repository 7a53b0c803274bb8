import type { RecordBatch, Table } from 'apache-arrow';
import type { BatchLoader } from '../../engine/columnar/batch-loader.js';
import { conform } from '../../engine/lossless-cast.js';
import {
  type Relation,
  emptyRelation,
  kept,
  project,
  requireColumn,
  unionAll,
} from '../../engine/relation.js';
import { ConfigurationError, DataValidationError, ReadError } from '../../errors.js';
import { neededColumns } from '../../formats/read/merge-files.js';
import { recordOf } from '../../formats/records/js-value.js';
import { type RecordSource, recordsRelation } from '../../formats/records/records.js';
import { parseDdl } from '../../schema/ddl.js';
import { type Column, findColumn, storable } from '../../schema/types.js';
import { type Filter, conjuncts } from '../../sql/filter.js';
import type { ReadRequest, ReadResult, Session, Source } from '../connector.js';
import { loadPlugin, pluginContext, pluginError } from './context.js';
import type { DataSource, DataSourceReader, PluginContext, SourceFilter, SourceItem } from './definition.js';

/** The source's own columns, else those that the read declares. */
export async function sourceColumns(
  source: Pick<DataSource, 'name' | 'schema'>,
  context: PluginContext,
  declared?: Column[],
): Promise<Column[]> {
  const schema = typeof source.schema === 'function' ? await source.schema(context) : source.schema;
  if (typeof schema === 'string') return parseDdl(schema);
  if (schema)
    return storable((await import('../../engine/columnar/arrow-types.js')).arrowColumns(schema.fields));
  if (declared) return declared;
  throw new ConfigurationError(`Source ${source.name} has no schema of its own. Give the read a "schema".`);
}

function isPushable(filter: Filter): filter is SourceFilter {
  if (filter.type === 'Not') return isPushable(filter.child);
  return 'left' in filter ? isPushable(filter.left) && isPushable(filter.right) : filter.type !== 'Sql';
}

/** A copy with columns spelt as the source spells them. Being a copy, the plugin cannot change what we apply. */
function respelt(filter: SourceFilter, columns: Column[]): SourceFilter {
  if (filter.type === 'Not') return { ...filter, child: respelt(filter.child, columns) };
  if ('left' in filter)
    return { ...filter, left: respelt(filter.left, columns), right: respelt(filter.right, columns) };
  const [name = '', ...fields] = filter.column;
  return { ...structuredClone(filter), column: [requireColumn(columns, name, 'The filter').name, ...fields] };
}

export function isArrow(item: unknown): item is RecordBatch | Table {
  return typeof Reflect.get(Object(item), 'getChildAt') === 'function';
}

export interface Feed {
  /** What messages call it. */
  place: string;
  items(): Iterable<SourceItem> | AsyncIterable<SourceItem>;
}

export interface Intake extends Pick<ReadRequest, 'onReject'> {
  name: string;
  /** All of the source's columns, and those of them that are wanted. */
  columns: Column[];
  needed: Column[];
  parallelism: number;
  abort: AbortController;
}

/** Drains feeds of batches and rows, some at a time, into one relation of the needed columns. */
export async function drain(session: Session, feeds: readonly Feed[], intake: Intake): Promise<ReadResult> {
  const { engine, log } = session;
  const { name, columns, needed, abort } = intake;
  const names = columns.map((column) => column.name);
  const metrics = { partitions: feeds.length, batches: 0, bytes: 0 };
  let loader: Promise<BatchLoader> | undefined;

  async function drainOne({ place, items }: Feed, visit: Parameters<RecordSource>[0]): Promise<void> {
    const own = { rows: 0, batches: 0, bytes: 0 };
    const started = performance.now();
    for await (const item of items()) {
      if (abort.signal.aborted) return;
      if (typeof item !== 'object' || item === null)
        throw new Error(`it must yield batches or rows, not ${String(item)}`);
      if (isArrow(item)) {
        loader ??= import('../../engine/columnar/batch-loader.js').then(
          (found) => new found.BatchLoader(engine, `Source ${name}`),
        );
        (await loader).add(item);
        own.batches++;
        own.rows += item.numRows;
        for (const data of [item.data].flat()) own.bytes += data.byteLength;
      } else visit(recordOf(item, names), { file: place, index: 0, line: ++own.rows, unit: 'row' });
    }
    metrics.batches += own.batches;
    metrics.bytes += own.bytes;
    log.debug(`${place} is read.`, { ...own, durationMs: Math.round(performance.now() - started) });
  }

  const queue = feeds.values();
  const rows: RecordSource = async (visit) => {
    // Every partition has stopped before a failure is passed on, so none outlives its reader.
    const worker = async (): Promise<void> => {
      for (const feed of queue) {
        if (abort.signal.aborted) return;
        await drainOne(feed, visit).catch((cause: unknown) =>
          abort.abort(pluginError(ReadError, feed.place, cause)),
        );
      }
    };
    await Promise.all(Array.from({ length: Math.min(intake.parallelism, feeds.length) }, worker));
    abort.signal.throwIfAborted();
  };
  const fromRows = await recordsRelation(rows, {
    engine,
    log,
    schema: needed,
    unwanted: names,
    onReject: intake.onReject,
  });

  const parts = [...(fromRows?.rows ? [fromRows] : []), ...((await loader)?.finish() ?? [])].map(
    (part): Relation => {
      const extra = part.columns.filter((column) => !findColumn(columns, column.name));
      if (extra.length > 0)
        log.warn(
          `Not in the schema of ${name}, so not read: ${extra.map((column) => column.name).join(', ')}.`,
        );
      const own = needed.map((column) => {
        const found = findColumn(part.columns, column.name);
        if (found) return kept(found);
        throw new DataValidationError(`Source ${name} gave a batch without its column "${column.name}".`, {
          code: 'SCHEMA_MISMATCH',
        });
      });
      return conform(project(part, own), needed);
    },
  );
  const [first = emptyRelation(needed), ...rest] = parts;
  return { relation: unionAll([first, ...rest]), metrics };
}

async function feedsOf(name: string, reader: DataSourceReader): Promise<Feed[]> {
  const partitions = reader.partitions ? [...(await reader.partitions())] : [undefined];
  return partitions.map((partition, at) => ({
    place: `Source ${name}${reader.partitions ? ` partition ${at}` : ''}`,
    items: () => reader.read(partition),
  }));
}

export function pluginSource(name: string, reference: string): Source {
  return {
    async read(session, request) {
      const source = await loadPlugin<DataSource>(session, reference, 'reader');
      const { parallelism, ...context } = await pluginContext(session, name, request);
      const abort = new AbortController();
      try {
        const columns = await sourceColumns(source, context, request.schema);
        const needed = neededColumns(columns, request);
        const reader = await source.reader({
          ...context,
          columns: needed.map((column) => column.name),
          signal: abort.signal,
        });
        try {
          // The whole filter is applied again afterwards, so a source may apply its part loosely.
          const offered = conjuncts(request.filter)
            .filter(isPushable)
            .map((filter) => respelt(filter, columns));
          const left =
            offered.length > 0 && reader.pushFilters
              ? [...(await reader.pushFilters([...offered]))]
              : offered;
          if (offered.length > 0)
            session.log.debug(
              `Source ${name} is offered the filters ${JSON.stringify(offered)}, and leaves ${JSON.stringify(left)}.`,
            );
          const intake = { name, columns, needed, parallelism, abort, onReject: request.onReject };
          const { relation, metrics } = await drain(session, await feedsOf(name, reader), intake);
          return { relation, metrics: { ...metrics, filtersPushed: offered.length - left.length } };
        } finally {
          await reader.close?.();
        }
      } catch (cause) {
        throw pluginError(ReadError, `Source ${name}`, cause);
      }
    },
  };
}
