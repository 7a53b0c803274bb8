import type { RecordBatch, Table } from 'apache-arrow';
import { withSession } from '../pipeline/run/runtime.js';
import { type ColumnDescription, describeColumn } from '../schema/ddl.js';
import { storable } from '../schema/types.js';
import type { Data } from './data.js';
import { type ReadOptions, openSource, runtimeFor } from './source.js';

/**
 * Hands a source's rows to `consume` a batch at a time, in bounded memory.
 * Returns false, without a call, when an optional source is missing.
 *
 * @example
 * await readBatches('lake/sales', { columns: ['id'] }, (batch) => console.log(batch.numRows));
 */
export function readBatches(
  source: string | Data,
  options: ReadOptions,
  consume: (batch: RecordBatch) => void | Promise<void>,
): Promise<boolean> {
  return withSession(runtimeFor(options), {}, async (session) => {
    const { relation, metrics } = await openSource(session, source, options);
    const { relationBatches } = await import('../engine/arrow.js');
    if (relation)
      for await (const batch of await relationBatches(session.engine, relation)) await consume(batch);
    return !metrics.missing;
  });
}

/**
 * A whole source as an Arrow table. Null when an optional source is missing.
 *
 * @example
 * const table = await read('lake/sales', { where: 'amount > 100', optional: true });
 * console.log(table?.numRows);
 */
export async function read(
  source: string | Data,
  options: ReadOptions & { optional: boolean },
): Promise<Table | null>;
export async function read(source: string | Data, options?: ReadOptions): Promise<Table>;
export async function read(source: string | Data, options: ReadOptions = {}): Promise<Table | null> {
  const batches: RecordBatch[] = [];
  const found = await readBatches(source, options, (batch) => void batches.push(batch));
  const { Table } = await import('apache-arrow');
  return found ? new Table(batches) : null;
}

/**
 * A source's columns, in the types that a table made from it would have.
 *
 * @example
 * for (const { name, type } of await schema('orders.csv')) console.log(name, type);
 */
export function schema(source: string | Data, options: ReadOptions = {}): Promise<ColumnDescription[]> {
  return withSession(runtimeFor(options), {}, async (session) => {
    const { relation } = await openSource(session, source, { ...options, limit: 0 });
    return storable(relation?.columns ?? []).map(describeColumn);
  });
}
