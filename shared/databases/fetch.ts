import pMap from 'p-map';
import { counted } from '../message-text.js';
import type { Client, SourceColumn, SqlStyle, Table } from './dialect.js';
import { DEFAULT_CONCURRENCY } from './options.js';
import { type DatabaseSource, withClient } from './source.js';
import { Spool, lineWidth } from './spool.js';

/** The query for these columns in their wire form. */
export function selectSql(
  style: SqlStyle,
  { head, from }: Table,
  columns: readonly SourceColumn[],
  { conditions = [], limit }: { conditions?: readonly string[]; limit?: number } = {},
): string {
  // The aliases are unlike any column's name, as in ClickHouse an alias hides a column from WHERE.
  const list = Array.from({ length: lineWidth(columns) }, (_, at) => {
    const column = columns[at];
    return `${column ? (column.select ?? style.name(column.name)) : '0'} AS lakestep_${at}`;
  });
  const form = limit === undefined ? undefined : style.limit;
  return [
    `${head}SELECT ${form === 'TOP' ? `TOP ${limit} ` : ''}${list.join(', ')} FROM ${from}`,
    conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : '',
    form === 'LIMIT' ? ` LIMIT ${limit}` : form === 'FETCH' ? ` FETCH FIRST ${limit} ROWS ONLY` : '',
  ].join('');
}

/** One query's whole result. If it fails, nothing of it is left. */
export async function spoolQuery(
  { engine, log, access }: DatabaseSource,
  client: Client,
  sql: string,
  columns: readonly SourceColumn[],
): Promise<Spool> {
  log.debug(`Running on ${access.label}: ${sql}`);
  const spool = new Spool(engine.scratch.path('.tsv', access.label), columns);
  try {
    await client.fetch(sql, spool);
    spool.flush();
    spool.close();
    return spool;
  } catch (error) {
    spool.close();
    await engine.scratch.discard(spool.path);
    throw error;
  }
}

/** The queries of a read, one a partition, and the columns that each gives. */
export interface Partitions {
  columns: SourceColumn[];
  queries: string[];
}

export async function fetchPartition(
  source: DatabaseSource,
  client: Client,
  { columns, queries }: Partitions,
  index: number,
): Promise<Spool> {
  const started = performance.now();
  const spool = await spoolQuery(source, client, queries[index] ?? '', columns);
  const { rows, bytes } = spool;
  const durationMs = Math.round(performance.now() - started);
  const database = source.access.label;
  source.log.info(
    `Partition ${index + 1} of ${queries.length} from ${database}: ${counted(rows, 'row')}, ${counted(bytes, 'byte')}, ${durationMs} ms.`,
    { database, partition: index + 1, rows, bytes, durationMs },
  );
  return spool;
}

/** How many sessions read partitions at a time. With one, they all run in the first session's transaction. */
export function concurrencyOf({ dialect, options }: DatabaseSource, partitions: number): number {
  return dialect.serial ? 1 : Math.min(partitions, options.max_concurrency ?? DEFAULT_CONCURRENCY);
}

/** All partitions. `first` stays open meanwhile, since its transaction keeps the shared snapshot alive. */
export async function fetchAll(
  source: DatabaseSource,
  first: Client,
  partitions: Partitions,
): Promise<Spool[]> {
  const { queries } = partitions;
  const concurrency = concurrencyOf(source, queries.length);
  if (concurrency === 1)
    return pMap(queries, (_, at) => fetchPartition(source, first, partitions, at), { concurrency });

  const snapshot = await first.shareSnapshot?.();
  const running = new Set<Client>();
  const failures: unknown[] = [];
  const spools: Spool[] = [];
  const fetchOne = async (client: Client, at: number): Promise<void> => {
    running.add(client);
    try {
      if (failures.length === 0) spools[at] = await fetchPartition(source, client, partitions, at);
    } catch (error) {
      if (failures.length === 0) throw error;
    } finally {
      running.delete(client);
    }
  };
  // The first failure ends the other queries, and is thrown only when they have let go of their files.
  const abandon = async (error: unknown): Promise<void> => {
    failures.push(error);
    await Promise.allSettled([...running].map((client) => client.close()));
  };
  await pMap(
    queries,
    async (_, at) => {
      if (failures.length === 0)
        await withClient(source, snapshot, (client) => fetchOne(client, at)).catch(abandon);
    },
    { concurrency },
  );
  if (failures.length > 0) throw failures[0];
  return spools;
}
