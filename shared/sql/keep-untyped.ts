// The engine gives every result column a type, so a column without values would leave a query as INTEGER or text for good.
import { cast, identifier } from '../engine/quote.js';
import { kept, markNamesakes, project, type Projection, type Relation } from '../engine/relation.js';
import { leafChanges } from '../schema/leaves.js';
import { type Column, findColumn } from '../schema/types.js';
import { blankColumn, hasVoid, isUntyped, untypedAsVoid } from '../schema/untyped.js';
import type { GuardedQuery } from './guard.js';
import { blendsColumns, SAME, traceQuery } from './lineage.js';

/** The result, in which each column that is an input's untyped column, unchanged, is untyped again. */
export function keepUntyped(
  { tree, tables }: GuardedQuery,
  inputs: ReadonlyMap<string, Relation | null>,
  result: Relation,
): Relation {
  const origins = new Map<string, Column>();
  const isBlended = blendsColumns(tree);
  for (const table of tables) {
    const trace = traceQuery(tree, new Map([[table.toLowerCase(), SAME]]));
    const others = tables.flatMap((each) => (each === table ? [] : (inputs.get(each)?.columns ?? [])));
    for (const column of inputs.get(table)?.columns ?? []) {
      if (!untypedAsVoid([column]).some(hasVoid)) continue;
      // Where the column may hold other values, it gets only the mark, which a table checks before it trusts it.
      const isSure = !isBlended && !findColumn(others, column.name);
      for (const name of trace(column.name.toLowerCase()))
        origins.set(name, isSure ? column : blankColumn(name));
    }
  }
  const columns = result.columns.map((column): Projection => {
    const { name, type } = column;
    const origin = origins.get(name.toLowerCase());
    if (!origin) return kept(column);
    if (isUntyped(origin)) return kept(type.kind === 'string' ? blankColumn(name) : column);
    const isSame = leafChanges([{ name, type: origin.type }], [column]).every(
      ({ from }) => from?.kind === 'void',
    );
    return isSame ? { name, type: origin.type, sql: cast(identifier(name), origin.type) } : kept(column);
  });
  return markNamesakes(project(result, columns), [...inputs.values()]);
}
