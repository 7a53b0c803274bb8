import { ConfigurationError } from '../errors.js';
import { quoted, shellWord, suggestion } from '../message-text.js';
import {
  type Column,
  type DataType,
  decimal,
  MAX_PRECISION,
  repeatedName,
  type ScalarKind,
} from './types.js';

/** Each scalar type's spellings; the first is the one we print. */
const SPELLINGS: [ScalarKind, string, ...string[]][] = [
  ['void', 'VOID'],
  ['boolean', 'BOOLEAN', 'BOOL'],
  ['byte', 'TINYINT', 'BYTE'],
  ['short', 'SMALLINT', 'SHORT'],
  ['integer', 'INT', 'INTEGER'],
  ['long', 'BIGINT', 'LONG'],
  ['float', 'FLOAT', 'REAL'],
  ['double', 'DOUBLE'],
  ['string', 'STRING', 'VARCHAR', 'TEXT', 'CHAR'],
  ['binary', 'BINARY', 'BLOB'],
  ['date', 'DATE'],
  ['timestamp', 'TIMESTAMP', 'TIMESTAMP_LTZ', 'TIMESTAMPTZ'],
  ['timestamp_ntz', 'TIMESTAMP_NTZ'],
  ['variant', 'VARIANT'],
];
const KINDS = new Map(SPELLINGS.flatMap(([kind, ...names]) => names.map((name) => [name, kind] as const)));
const NAMES = new Map(SPELLINGS.map(([kind, name]) => [kind, name]));
const MAX_DEPTH = 64;
const TOKEN = /`(?:[^`]|``)*`|"(?:[^"]|"")*"|'(?:[^']|'')*'|[\p{L}\p{N}_]+|\S/gu;

class DdlParser {
  private readonly tokens: string[];
  private at = 0;

  constructor(private readonly ddl: string) {
    this.tokens = ddl.match(TOKEN) ?? [];
  }

  whole<T>(parse: () => T): T {
    const result = parse();
    if (this.at < this.tokens.length) this.expected('a comma or the end');
    return result;
  }

  columns(depth: number): Column[] {
    const columns: Column[] = [];
    do columns.push(this.column(depth));
    while (this.accept(','));
    const repeated = repeatedName(columns.map((column) => column.name));
    if (repeated !== undefined) this.fail(`column "${repeated}" is declared twice.`);
    return columns;
  }

  type(depth: number): DataType {
    if (depth > MAX_DEPTH) this.fail(`types are nested deeper than ${MAX_DEPTH} levels.`);
    if (this.accept('ARRAY')) return this.angled(() => ({ kind: 'array', element: this.type(depth + 1) }));
    if (this.accept('STRUCT'))
      return this.angled(() => ({ kind: 'struct', fields: this.columns(depth + 1) }));
    if (this.accept('MAP')) {
      return this.angled(() => {
        const key = this.type(depth + 1);
        this.require(',');
        return { kind: 'map', key, value: this.type(depth + 1) };
      });
    }
    if (this.accept('DECIMAL') || this.accept('NUMERIC') || this.accept('DEC')) return this.decimal();
    const word = this.take(/^\w+$/, 'a type').toUpperCase();
    const kind = KINDS.get(word);
    if (!kind) this.fail(`"${word}" is not a type.${suggestion(word, [...KINDS.keys(), 'DECIMAL'])}`);
    if (kind === 'double') this.accept('PRECISION');
    if (kind === 'string' && this.accept('(')) {
      this.take(/^\d+$/, 'a length');
      this.require(')');
    }
    return { kind };
  }

  private column(depth: number): Column {
    const name = unquote(this.take(/^([\p{L}\p{N}_]+|[`"].+[`"])$/su, 'a column name'));
    this.accept(':');
    const column: Column = { name, type: this.type(depth) };
    if (this.accept('NOT')) {
      this.require('NULL');
      column.nullable = false;
    }
    if (this.accept('COMMENT'))
      column.metadata = { comment: unquote(this.take(/^'.*'$/s, 'a quoted comment')) };
    return column;
  }

  private decimal(): DataType {
    if (!this.accept('(')) return decimal(10, 0);
    const precision = Number(this.take(/^\d+$/, 'a precision'));
    const scale = this.accept(',') ? Number(this.take(/^\d+$/, 'a scale')) : 0;
    this.require(')');
    if (precision < 1 || precision > MAX_PRECISION || scale > precision) {
      this.fail(`DECIMAL(${precision},${scale}) needs a precision of 1 to 38 and a scale no larger.`);
    }
    return decimal(precision, scale);
  }

  private angled(parse: () => DataType): DataType {
    this.require('<');
    const type = parse();
    this.require('>');
    return type;
  }

  private accept(word: string): boolean {
    const found = this.tokens[this.at]?.toUpperCase() === word;
    if (found) this.at++;
    return found;
  }

  private require(word: string): void {
    if (!this.accept(word)) this.expected(`"${word}"`);
  }

  private take(pattern: RegExp, what: string): string {
    const token = this.tokens[this.at];
    if (token === undefined || !pattern.test(token)) this.expected(what);
    this.at++;
    return token;
  }

  private expected(what: string): never {
    const token = this.tokens[this.at];
    this.fail(`expected ${what} but found ${token === undefined ? 'the end' : quoted(token)}.`);
  }

  private fail(reason: string): never {
    throw new ConfigurationError(`Schema ${quoted(this.ddl)}: ${reason}`, { code: 'SCHEMA_INVALID' });
  }
}

function unquote(token: string): string {
  const quote = token.charAt(0);
  return '`"\''.includes(quote) ? token.slice(1, -1).replaceAll(quote + quote, quote) : token;
}

/** Parses Spark DDL such as `id INT NOT NULL, tags ARRAY<STRING>`. */
export function parseDdl(ddl: string): Column[] {
  const parser = new DdlParser(ddl);
  return parser.whole(() => parser.columns(0));
}

/** Parses one type, such as `DECIMAL(10,2)`. */
export function parseType(ddl: string): DataType {
  const parser = new DdlParser(ddl);
  return parser.whole(() => parser.type(0));
}

export function ddlName(name: string): string {
  return /^[A-Za-z_]\w*$/.test(name) ? name : `\`${name.replaceAll('`', '``')}\``;
}

export function formatType(type: DataType): string {
  switch (type.kind) {
    case 'decimal':
      return `DECIMAL(${type.precision},${type.scale})`;
    case 'array':
      return `ARRAY<${formatType(type.element)}>`;
    case 'map':
      return `MAP<${formatType(type.key)}, ${formatType(type.value)}>`;
    case 'struct':
      return `STRUCT<${type.fields.map((field) => `${ddlName(field.name)}: ${formatType(field.type)}`).join(', ')}>`;
    case 'engine':
      return type.name;
    default:
      return NAMES.get(type.kind) ?? type.kind;
  }
}

export function formatDdl(columns: readonly Column[]): string {
  return columns
    .map(
      ({ name, type, nullable }) =>
        `${ddlName(name)} ${formatType(type)}${nullable === false ? ' NOT NULL' : ''}`,
    )
    .join(', ');
}

/** Whether two types are the same, nullability and metadata aside. */
export function sameType(a: DataType, b: DataType): boolean {
  return formatType(a) === formatType(b);
}

/** A column as users see it. */
export interface ColumnDescription {
  name: string;
  /** In DDL, such as `DECIMAL(10,2)`. */
  type: string;
  nullable: boolean;
}

export function describeColumn({ name, type, nullable = true }: Column): ColumnDescription {
  return { name, type: formatType(type), nullable };
}

/** The command that gives a table's column another type. */
export function alterCommand(table: string, column: string, type: DataType): string {
  const ddl = `${ddlName(column)} ${formatType(type)}`;
  return `lakestep table alter ${shellWord(table)} --type ${shellWord(ddl)}`;
}
