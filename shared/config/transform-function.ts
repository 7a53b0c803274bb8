import type { RecordBatch, Table } from 'apache-arrow';
import type { Logger } from '../log.js';

export type Batches = AsyncIterable<RecordBatch>;

export interface TransformContext {
  /** Every input by name. Null is an optional source that is missing. */
  inputs: Readonly<Record<string, Batches | null>>;
  /** The run's parameters, as text. */
  params: Readonly<Record<string, string>>;
  log: Logger;
}

export type TransformOutput =
  Table | RecordBatch | Iterable<RecordBatch | Table> | AsyncIterable<RecordBatch | Table>;

/** A transform step in TypeScript. `batches` are the rows of the step before it, or of the node's first input. */
export type TransformFunction = (
  batches: Batches,
  context: TransformContext,
) => TransformOutput | Promise<TransformOutput>;

/**
 * Gives a transform function its types.
 *
 * @example
 * export default defineTransform(async function* (batches) {
 *   for await (const batch of batches) yield batch.select(['id', 'amount']);
 * });
 */
export function defineTransform(transform: TransformFunction): TransformFunction {
  return transform;
}
