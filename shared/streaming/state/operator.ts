import type { OutputMode, Watermark } from '../../config/schema/streaming.js';
import { digest } from '../../digest.js';
import type { Engine } from '../../engine/engine.js';
import type { Relation } from '../../engine/relation.js';
import { StreamingError } from '../../errors.js';
import { formatType } from '../../schema/ddl.js';
import { findColumn, isTemporal, storable } from '../../schema/types.js';
import type { GuardedQuery } from '../../sql/guard.js';
import { type Input, runQuery } from '../../sql/run-query.js';
import { fromSameRows, printExpression, printSelect, printableTree } from '../../sql/stream/print.js';
import { type SyntaxNode, nodesAt } from '../../sql/syntax-tree.js';

/** One batch of a SQL step that keeps state. */
export interface OperatorBatch {
  engine: Engine;
  query: GuardedQuery;
  inputs: ReadonlyMap<string, Input>;
  mode: OutputMode;
  watermark?: Watermark;
  /** As in Spark, rows are late by the watermark of the batch before, and state is closed by this batch's. */
  lateBefore?: number;
  closeBefore?: number;
  /** The state that the last batch left, in these columns. It refuses state that another query made. */
  previous(fingerprint: string, like: Relation): Promise<Relation>;
}

export interface OperatorResult {
  output: Input;
  state: Relation;
  fingerprint: string;
  lateRows: number;
  /** The greatest event time that it saw, in milliseconds. */
  latest?: number;
}

/** Runs a changed tree of the step's query, over the step's inputs and any more. */
export async function runTree(
  { engine, query, inputs }: OperatorBatch,
  tree: SyntaxNode,
  more: Record<string, Relation> = {},
): Promise<Relation> {
  const changed = { ...query, sql: await printSelect(tree), tables: [...query.tables, ...Object.keys(more)] };
  const relation = await runQuery(engine, changed, new Map([...inputs, ...Object.entries(more)]));
  if (relation) return relation;
  throw new StreamingError('The columns of the stream are not known yet.');
}

/** The names in the query's FROM. */
export async function fromColumns(batch: OperatorBatch, tree: SyntaxNode): Promise<Relation['columns']> {
  const star = nodesAt(await printableTree('SELECT *'), 'select_list');
  return (await runTree(batch, fromSameRows(tree, star))).columns;
}

export function requireTime({ columns }: Relation, alias: string, what: string): void {
  const type = findColumn(storable(columns), alias)?.type;
  if (!type || isTemporal(type)) return;
  const actual = formatType(type);
  throw new StreamingError(
    `${what} must be a TIMESTAMP, but it is ${actual}. Declare it so in the schema, or cast it in an earlier step.`,
    {
      code: 'STREAM_INVALID',
      context: { field: 'watermark', expected: 'TIMESTAMP', actual },
    },
  );
}

/** SQL that is true when a time in microseconds is at or before a watermark. */
export function passed(micros: string, watermark: number | undefined): string {
  return watermark === undefined ? 'false' : `coalesce(${micros} <= ${BigInt(watermark) * 1000n}, false)`;
}

/** The rows that are late, and the greatest event time. `late` and `time` are SQL over `rows`. */
export async function observe(
  engine: Engine,
  rows: string,
  late: string,
  time: string,
): Promise<Pick<OperatorResult, 'lateRows' | 'latest'>> {
  const [[lateRows, latest] = []] = await engine.texts(
    `SELECT ${late}, max(epoch_us(${time})) // 1000 FROM (${rows})`,
  );
  return { lateRows: Number(lateRows), latest: latest ? Number(latest) : undefined };
}

export async function fingerprintOf(kind: string, expressions: readonly SyntaxNode[]): Promise<string> {
  const texts = [];
  for (const expression of expressions) texts.push(await printExpression(expression));
  return digest(kind, texts);
}
