import type { Engine } from '../engine/engine.js';
import { literal } from '../engine/quote.js';
import { type DataType, MAX_PRECISION, STRING, decimal } from '../schema/types.js';

/** A value in a filter or a parameter. It is kept as text, so that no digit is lost. */
export interface Literal {
  type: 'string' | 'number' | 'boolean' | 'date' | 'timestamp';
  value: string;
}

export type Params = Readonly<Record<string, Literal>>;

/** The narrowest type that holds a literal exactly. */
export function literalType({ type, value }: Literal): DataType {
  if (type !== 'number') return type === 'string' ? STRING : { kind: type };
  const [, whole, fraction = ''] = /^-?(\d+)(?:\.(\d+))?$/.exec(value) ?? [];
  if (whole === undefined || whole.length + fraction.length > MAX_PRECISION) return { kind: 'double' };
  if (fraction === '' && whole.length <= 18) return { kind: whole.length <= 9 ? 'integer' : 'long' };
  return decimal(whole.length + fraction.length, fraction.length);
}

function variableName(param: string): string {
  return `param_${param}`;
}

/** What stands in SQL for `$name`. The value itself is bound by `bindParams`. */
export function paramSql(name: string): string {
  return `getvariable(${literal(variableName(name))})`;
}

export async function bindParams(engine: Engine, params: Params): Promise<void> {
  for (const [name, param] of Object.entries(params)) {
    await engine.setVariable(variableName(name), param.value, literalType(param));
  }
}
