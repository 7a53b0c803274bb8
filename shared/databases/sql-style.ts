// The pieces from which each dialect quotes names, writes values and names types.
import { type DataType, MAX_PRECISION, decimal, isNumeric } from '../schema/types.js';
import type { SourceColumn } from './dialect.js';

export function doubleQuoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function backticked(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

/** For databases in which a backslash is a character like any other. */
export function standardString(value: string): string {
  return `'${value.replaceAll("'", "''")}'`;
}

/** For databases in which a backslash always escapes. */
export function escapedString(value: string): string {
  return standardString(value.replaceAll('\\', '\\\\'));
}

/** A number as SQL. Only digits get through, and a sign cannot join a minus before it into a comment. */
function numberLiteral(value: string): string | undefined {
  if (!/^-?\d+(\.\d+)?(e[+-]?\d+)?$/i.test(value)) return undefined;
  return value.startsWith('-') ? `(${value})` : value;
}

export interface LiteralForms {
  string(value: string): string | undefined;
  date(value: string): string | undefined;
  /** Takes `2024-06-01 10:00:00.123456`. */
  timestamp(value: string, instant: boolean): string | undefined;
  /** False, then true. */
  booleans: [string, string];
}

/** `SqlStyle.literal` from a dialect's forms. Only text can hold a quote: all else is checked here. */
export function literals(forms: LiteralForms): (value: string, type: DataType) => string | undefined {
  return (value, type) => {
    if (isNumeric(type)) return numberLiteral(value);
    switch (type.kind) {
      case 'string':
        return value.includes('\0') ? undefined : forms.string(value);
      case 'boolean':
        return forms.booleans[['false', 'true'].indexOf(value)];
      case 'date':
        return /^(?!0000)\d{4}-\d\d-\d\d$/.test(value) ? forms.date(value) : undefined;
      case 'timestamp':
      case 'timestamp_ntz':
        return /^(?!0000)\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d{1,6})?$/.test(value)
          ? forms.timestamp(value, type.kind === 'timestamp')
          : undefined;
      default:
        return undefined;
    }
  };
}

/** A database's decimal in our types. One without a precision, or with more than ours, is open. */
export function decimalColumn(precision?: number, scale = 0): Pick<SourceColumn, 'type' | 'open'> {
  if (!precision) return { type: decimal(MAX_PRECISION, 18), open: true };
  const fraction = Math.max(0, scale);
  const digits = Math.max(0, precision - scale) + fraction;
  if (digits <= MAX_PRECISION) return { type: decimal(digits, fraction) };
  return { type: decimal(MAX_PRECISION, Math.min(fraction, 18)), open: true };
}
