// How far some queries depend on the type of each column that they name.
import { lower, renamesOf } from './lineage.js';
import { childrenOf, descendants, nodeAt, nodesAt, textsAt, type SyntaxNode } from './syntax-tree.js';

/**
 * From the least demanding use to the most:
 * - `plain`: it is selected, counted or tested for NULL.
 * - `text`: it is made text, as in `'No. ' || v`.
 * - `cast`: it is cast to some other type, or tested for equality with text.
 * - `choice`: a result is one of its values, as with `max(v)` or a branch of CASE.
 * - `typed`: any other expression.
 */
const USES = ['plain', 'text', 'cast', 'choice', 'typed'] as const;
export type Use = (typeof USES)[number];

const TAKES_TEXT = ['||', 'concat', 'concat_ws', 'trim', 'ltrim', 'rtrim', 'upper', 'lower'];
const CHOOSES = [
  'min',
  'max',
  'any_value',
  'first',
  'last',
  'arg_min',
  'arg_max',
  'min_by',
  'max_by',
  'mode',
  'nullif',
  'lag',
  'lead',
  'first_value',
  'last_value',
];
const CONDITIONS = ['where_clause', 'having', 'qualify', 'condition'];

const isText = (node: SyntaxNode): boolean => nodeAt(node, 'value', 'type').id === 'VARCHAR';

/** The use that an expression makes of the columns directly in it. */
function useBy(parent: SyntaxNode): Use {
  const name = lower(parent.function_name);
  if (name === 'count' || /^OPERATOR_IS_(NOT_)?NULL$/.test(String(parent.type))) return 'plain';
  if (parent.class === 'CAST') return nodeAt(parent, 'cast_type').id === 'VARCHAR' ? 'text' : 'cast';
  const operands = childrenOf(parent).filter(
    (each) => each.class !== undefined && each.class !== 'COLUMN_REF',
  );
  if (
    /^COMPARE_(EQUAL|NOTEQUAL|IN|NOT_IN)$/.test(String(parent.type)) &&
    operands.length > 0 &&
    operands.every(isText)
  )
    return 'cast';
  const hasText = nodesAt(parent, 'children').some(isText);
  const isFallback = parent.type === 'OPERATOR_COALESCE' || name === 'nullif';
  return TAKES_TEXT.includes(name) || (isFallback && hasText) ? 'text' : 'typed';
}

/** The expressions of which a result is one. */
function choicesOf(node: SyntaxNode): SyntaxNode[] {
  let inner: SyntaxNode[] = [];
  if (node.class === 'CASE')
    inner = [
      ...nodesAt(node, 'case_checks').map((each) => nodeAt(each, 'then_expr')),
      nodeAt(node, 'else_expr'),
    ];
  else if (node.type === 'OPERATOR_COALESCE') inner = nodesAt(node, 'children');
  else if (CHOOSES.includes(lower(node.function_name))) inner = nodesAt(node, 'children').slice(0, 1);
  return inner.flatMap((each) => [each, ...choicesOf(each)]);
}

/** All names are in lower case. */
export class ColumnUses {
  /** Whether anything can reach a column without naming it, as `COLUMNS(...)` or a function in TypeScript can. */
  opaque = false;
  /** Whether some query may leave rows out. */
  dropsRows = false;
  /** Each name, with the position in `USES` of its most demanding use. */
  private readonly levels = new Map<string, number>();
  private readonly tested = new Set<string>();
  private readonly aliases: [from: string, to: string][] = [];

  get names(): string[] {
    return [...this.levels.keys(), ...this.aliases.map(([from]) => from)];
  }

  add(tree: SyntaxNode): void {
    const nodes = [...descendants(tree)];
    const rows = nodes.flatMap((node) =>
      node.type === 'BASE_TABLE' ? lower(node.alias ?? node.table_name) : [],
    );
    const items = new Set(nodes.flatMap((node) => nodesAt(node, 'select_list')));
    const choices = new Set([...items].flatMap(choicesOf));
    for (const parent of nodes) {
      if (parent.class === 'STAR') this.aliases.push(...renamesOf(parent));
      this.opaque ||= Boolean(
        (parent.class === 'STAR' && (parent.expr ?? parent.columns)) ||
        parent.class === 'POSITIONAL_REFERENCE' ||
        parent.type === 'PIVOT' ||
        (parent.type === 'BASE_TABLE' && parent.column_name_alias),
      );
      this.addConditions(parent);
      for (const child of childrenOf(parent).filter((each) => each.class === 'COLUMN_REF')) {
        const parts = textsAt(child, 'column_names').map(lower);
        const [name = '', own] = [parts.at(-1), items.has(child) ? 'plain' : useBy(parent)];
        this.opaque ||= rows.includes(name);
        for (const outer of parts.slice(0, -1)) this.note(outer, 'typed');
        this.note(name, own === 'typed' && choices.has(child) ? 'choice' : own);
        if (items.has(child) && child.alias) this.aliases.push([name, lower(child.alias)]);
      }
    }
  }

  /** Undefined for a column that no query names. */
  of(column: string): Use | undefined {
    return USES[Math.max(-1, ...this.namesOf(column).map((name) => this.levels.get(name) ?? -1))];
  }

  /** Whether a query means something else, or nothing, if the column is text. */
  needsType(column: string): boolean {
    return ['choice', 'typed'].includes(this.of(column) ?? '');
  }

  /** Whether its value can decide that a row is left out. */
  isTested(column: string): boolean {
    return this.namesOf(column).some((name) => this.tested.has(name));
  }

  private addConditions(node: SyntaxNode): void {
    const conditions = CONDITIONS.filter((clause) => node[clause] !== undefined);
    this.dropsRows ||= conditions.length > 0 || node.type === 'JOIN' || node.modifiers !== undefined;
    for (const each of conditions.flatMap((clause) => [...descendants(nodeAt(node, clause))]))
      for (const name of textsAt(each, 'column_names')) this.tested.add(lower(name));
    for (const name of textsAt(node, 'using_columns').map(lower)) {
      this.note(name, 'typed');
      this.tested.add(name);
    }
  }

  private note(name: string, use: Use): void {
    this.levels.set(name, Math.max(USES.indexOf(use), this.levels.get(name) ?? 0));
  }

  /** The column's name, and those that queries give it. */
  private namesOf(column: string): string[] {
    const names = new Set([column]);
    for (const name of names) for (const [from, to] of this.aliases) if (from === name) names.add(to);
    return [...names];
  }
}
