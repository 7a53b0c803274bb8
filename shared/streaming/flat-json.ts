// Most messages of a stream are flat objects with the same keys and plainly spelt values. One regular
// expression for each order of keys both checks and takes apart such a message, several times faster than
// the parser. It matches only what the parser would accept with the same values; the rest goes to the parser.
import { EMPTY_KEY } from '../formats/records/key-names.js';
import { type Column, type DataType, INTEGER_BITS, findColumn } from '../schema/types.js';

/** How many orders of keys are tried on a message. */
const MOST_PATTERNS = 8;

const TEXT = String.raw`[^"\\\x00-\x1f]*`;
const DATE = String.raw`[12]\d{3}-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)`;
const TIME = String.raw`${DATE}[T ](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,6})?`;
const ANY_SCALAR = String.raw`(?:"${TEXT}"|-?(?:0|[1-9]\d*)(?:\.\d+)?|true|false|null)`;

function number(whole: number, scale: number): string {
  return `(-?(?:0${whole > 0 ? `|[1-9]\\d{0,${whole - 1}}` : ''})${scale > 0 ? `(?:\\.\\d{1,${scale}})?` : ''})`;
}

/** Captures a spelling that the engine parses exactly as the type. */
function valuePattern(type: DataType): string | undefined {
  const bits = INTEGER_BITS[type.kind];
  if (bits) return number(Math.floor((bits - 1) * Math.log10(2)), 0);
  switch (type.kind) {
    case 'decimal':
      return number(type.precision - type.scale, type.scale);
    case 'float':
    case 'double':
      return number(20, 20);
    case 'boolean':
      return '(true|false)';
    case 'string':
      return `"(${TEXT})"`;
    case 'date':
      return `"(${DATE})"`;
    case 'timestamp':
      return String.raw`"(${TIME}(?:Z|\+00:00)?)"`;
    case 'timestamp_ntz':
      return `"(${TIME})"`;
    default:
      return undefined;
  }
}

interface Pattern {
  expression: RegExp;
  /** For each column, its capture group, or -1. */
  groups: number[];
}

export class FlatJson {
  private readonly patterns = new Map<string, Pattern>();

  private constructor(private readonly columns: readonly Column[]) {}

  /** Undefined for columns that are not all plain scalars. */
  static of(columns: readonly Column[]): FlatJson | undefined {
    return columns.every(({ type }) => valuePattern(type)) ? new FlatJson(columns) : undefined;
  }

  /** From now on, takes messages with these keys in this order. */
  learn(keys: Iterable<string>): void {
    if (this.patterns.size === MOST_PATTERNS) return;
    const names = [...keys];
    const id = JSON.stringify(names);
    if (
      this.patterns.has(id) ||
      names.some((name) => (findColumn(this.columns, name || EMPTY_KEY)?.name ?? name) !== name)
    )
      return;
    const members = names.map((name) => {
      const column = findColumn(this.columns, name);
      const key = JSON.stringify(name).replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
      return `${key}: ?${column ? `(?:${valuePattern(column.type)}|null)` : ANY_SCALAR}`;
    });
    const captured = names.filter((name) => findColumn(this.columns, name));
    const groups = this.columns.map(({ name }) =>
      captured.includes(name) ? captured.indexOf(name) + 1 : -1,
    );
    this.patterns.set(id, { expression: new RegExp(`^\\{${members.join(', ?')}\\}\\n?$`), groups });
  }

  /** The message's values, each after a tab and with `absent` for null. Undefined if it is not flat and plain. */
  cells(text: string, absent: string): string | undefined {
    for (const { expression, groups } of this.patterns.values()) {
      const match = expression.exec(text);
      if (!match) continue;
      let cells = '';
      for (const group of groups) cells += `\t${(group < 0 ? undefined : match[group]) ?? absent}`;
      return cells;
    }
    return undefined;
  }
}
