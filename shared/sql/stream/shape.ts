// Decides whether SQL gives the same rows batch by batch as on the whole stream, and refuses it if not.
import { aggregateNames } from '../row-wise.js';
import { type SyntaxNode, childrenOf, descendants, isNode, nodeAt, nodesAt } from '../syntax-tree.js';
import { refuseSql } from '../tokens.js';

export type Shape = 'stateless' | 'aggregate' | 'distinct';

/** Lower-case names of the tables that are streams. */
type Streams = ReadonlySet<string>;

const OWN_STEP =
  'must be the outermost SELECT of its step, so that its state can be kept. Make it a step of its own.';

function reads(node: SyntaxNode, streams: Streams): boolean {
  return [...descendants(node)].some(
    (each) => each.type === 'BASE_TABLE' && streams.has(String(each.table_name).toLowerCase()),
  );
}

/** An expression and those in it, but not those of its subqueries. */
export function* expressionsIn(node: SyntaxNode): Iterable<SyntaxNode> {
  yield node;
  for (const child of childrenOf(node)) if (child !== node.subquery) yield* expressionsIn(child);
}

export function isAggregate(node: SyntaxNode, aggregates: ReadonlySet<string>): boolean {
  return node.class === 'FUNCTION' && aggregates.has(String(node.function_name).toLowerCase());
}

export function modifierOf(select: SyntaxNode, type: string): SyntaxNode | undefined {
  return nodesAt(select, 'modifiers').find((modifier) => modifier.type === type);
}

function ownExpressions(select: SyntaxNode): SyntaxNode[] {
  return childrenOf(select)
    .filter((child) => child !== select.from_table && child !== select.cte_map)
    .flatMap((child) => [...expressionsIn(child)]);
}

class Judge {
  constructor(
    private readonly aggregates: ReadonlySet<string>,
    /** Whether an aggregate gives its whole result each time, which may then be sorted, ranked and cut. */
    private readonly complete: boolean,
  ) {}

  shapeOf(query: SyntaxNode, outer: Streams): Shape {
    const streams = new Set(outer);
    for (const cte of nodesAt(nodeAt(query, 'cte_map'), 'map')) {
      const body = nodeAt(cte, 'value', 'query', 'node');
      const name = String(cte.key).toLowerCase();
      if (reads(body, streams)) {
        this.requireStateless(body, streams);
        streams.add(name);
      } else streams.delete(name);
    }
    const shape =
      query.type === 'SELECT_NODE' ? this.selectShape(query, streams) : this.unionShape(query, streams);
    if (shape === 'aggregate' && this.complete) return shape;
    for (const { type } of nodesAt(query, 'modifiers')) {
      if (type === 'ORDER_MODIFIER')
        refuseSql(
          'ORDER BY would sort each batch of a stream on its own. It is allowed only on an aggregate in output mode complete.',
        );
      if (type !== 'DISTINCT_MODIFIER')
        refuseSql(
          'LIMIT would cut each batch of a stream on its own. It is allowed only on an aggregate in output mode complete.',
        );
      if (shape === 'aggregate')
        refuseSql('SELECT DISTINCT on an aggregate of a stream needs output mode complete.');
    }
    return shape;
  }

  private requireStateless(query: SyntaxNode, streams: Streams): void {
    const shape = this.shapeOf(query, streams);
    if (shape !== 'stateless')
      refuseSql(`${shape === 'aggregate' ? 'An aggregate' : 'DISTINCT'} on a stream ${OWN_STEP}`);
  }

  private unionShape(query: SyntaxNode, streams: Streams): Shape {
    if (query.type !== 'SET_OPERATION_NODE') refuseSql('A recursive query cannot read a stream.');
    if (!String(query.setop_type).startsWith('UNION') || query.setop_all !== true)
      refuseSql(
        'UNION, INTERSECT and EXCEPT would compare rows only within one batch of a stream. Use UNION ALL.',
      );
    for (const side of [query.left, query.right, ...nodesAt(query, 'children')].filter(isNode))
      this.requireStateless(side, streams);
    return 'stateless';
  }

  private selectShape(select: SyntaxNode, streams: Streams): Shape {
    const own = ownExpressions(select);
    if (own.some((each) => each.class === 'SUBQUERY' && reads(each, streams)))
      refuseSql(
        'A subquery in an expression would see only one batch of the stream. Put the stream in FROM.',
      );
    if (!reads(nodeAt(select, 'from_table'), streams))
      refuseSql(
        'This SELECT does not read the stream, so every batch would repeat its rows. Join it to the stream, or move it to a node that does not depend on one.',
      );
    if (select.sample) refuseSql('A sample of a stream is not allowed. Filter on a hash or on random().');
    this.checkFrom(nodeAt(select, 'from_table'), streams);
    const aggregates =
      nodesAt(select, 'group_expressions').length > 0 ||
      select.aggregate_handling === 'FORCE_AGGREGATES' ||
      Boolean(select.having) ||
      own.some((each) => isAggregate(each, this.aggregates));
    if ((select.qualify || own.some((each) => each.class === 'WINDOW')) && !(aggregates && this.complete))
      refuseSql(
        "A function with OVER would see only one batch of the stream. Group by window(column, '10 minutes'), or drop repeats with SELECT DISTINCT ON.",
      );
    return aggregates ? 'aggregate' : modifierOf(select, 'DISTINCT_MODIFIER') ? 'distinct' : 'stateless';
  }

  /** `table` reads a stream. */
  private checkFrom(table: SyntaxNode, streams: Streams): void {
    if (table.sample) refuseSql('A sample of a stream is not allowed. Filter on a hash or on random().');
    if (table.type === 'BASE_TABLE') return;
    if (table.type === 'SUBQUERY') return this.requireStateless(nodeAt(table, 'subquery', 'node'), streams);
    if (table.type === 'PIVOT' && nodesAt(table, 'aggregates').length === 0)
      return this.checkFrom(nodeAt(table, 'source'), streams);
    if (table.type !== 'JOIN')
      refuseSql('A PIVOT or a table function would see only one batch of the stream.');
    const [left, right] = [nodeAt(table, 'left'), nodeAt(table, 'right')];
    const onLeft = reads(left, streams);
    if ((onLeft && reads(right, streams)) || reads(nodeAt(table, 'condition'), streams))
      refuseSql(
        'A stream cannot be joined to a stream, or to itself: rows of different batches would never meet. Join it to a batch node.',
      );
    const allowed = onLeft
      ? ['INNER', 'LEFT', 'SEMI', 'ANTI']
      : table.ref_type === 'ASOF'
        ? []
        : ['INNER', 'RIGHT'];
    if (table.ref_type === 'POSITIONAL' || !allowed.includes(String(table.join_type)))
      refuseSql(
        'This join decides on the rows of the batch side, and would do so anew for each batch of the stream. Use an inner join, or put the stream on the left of a LEFT, SEMI or ANTI JOIN.',
      );
    this.checkFrom(onLeft ? left : right, streams);
  }
}

/** What a query over these streaming tables needs to be right batch by batch. Refuses one that cannot be. */
export async function streamShape(
  tree: SyntaxNode,
  streams: readonly string[],
  complete: boolean,
): Promise<Shape> {
  const judge = new Judge(await aggregateNames(), complete);
  return judge.shapeOf(tree, new Set(streams.map((name) => name.toLowerCase())));
}

/** Whether the engine gives this query's rows in the order of its input's. */
export function keepsOrder(tree: SyntaxNode): boolean {
  return ![...descendants(tree)].some(
    (node) => node.type === 'JOIN' || node.type === 'SET_OPERATION_NODE' || node.class === 'SUBQUERY',
  );
}
