import * as z from 'zod';
import { ConfigurationError } from '../errors.js';
import { parseValue } from '../formats/text/parse-value.js';
import { suggestion } from '../message-text.js';
import { keys, text } from '../options.js';
import type { Literal, Params } from '../sql/params.js';

export const PLAIN_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?$/;
const RELATIVE = /^(today|yesterday|tomorrow|now)(?:\s*([+-])\s*(\d{1,5})\s*(minute|hour|day|week)s?)?$/;
const UNIT_MS: Record<string, number> = {
  minute: 60_000,
  hour: 3_600_000,
  day: 86_400_000,
  week: 604_800_000,
};
const DAYS_AHEAD: Record<string, number> = { yesterday: -1, tomorrow: 1 };

/** A parameter without a default must be given with each run. */
export interface ParamDefinition {
  type: Literal['type'];
  default?: string;
}

function typeOfText(value: string): Literal['type'] {
  if (/^\d{4}-\d\d?-\d\d?[T ]\d/.test(value) || RELATIVE.exec(value)?.[1] === 'now') return 'timestamp';
  return /^\d{4}-\d\d?-\d\d?$/.test(value) || RELATIVE.test(value) ? 'date' : 'string';
}

export const paramSchema = z.union(
  [
    z.string().transform((value): ParamDefinition => ({ type: typeOfText(value), default: value })),
    z
      .union([z.number(), z.bigint()])
      .transform((value): ParamDefinition => ({ type: 'number', default: String(value) })),
    z.boolean().transform((value): ParamDefinition => ({ type: 'boolean', default: String(value) })),
    keys({ type: z.enum(['string', 'number', 'boolean', 'date', 'timestamp']), default: text.optional() }),
  ],
  { error: 'expected a value, or { type, default }' },
);

/** The moment and the zone that "today" and "now" refer to. */
export interface Clock {
  time: Date;
  timezone: string;
}

function localDate({ time, timezone }: Clock): string {
  if (timezone === 'UTC') return time.toISOString().slice(0, 10);
  const format = new Intl.DateTimeFormat('en-US', {
    timeZone: timezone,
    year: 'numeric',
    month: '2-digit',
    day: '2-digit',
  });
  const parts = Object.fromEntries(format.formatToParts(time).map(({ type, value }) => [type, value]));
  return `${parts.year}-${parts.month}-${parts.day}`;
}

function relativeValue(value: string, clock: Clock): string | undefined {
  const [, anchor, sign = '+', count = '0', unit = 'day'] = RELATIVE.exec(value) ?? [];
  const offset = Number(sign + count) * (UNIT_MS[unit] ?? 0);
  if (anchor === 'now') return new Date(clock.time.getTime() + offset).toISOString();
  if (anchor === undefined || unit === 'minute' || unit === 'hour') return undefined;
  // Whole days are added to the date, not to the instant, so daylight saving cannot shift them.
  const day = Date.parse(localDate(clock)) + (DAYS_AHEAD[anchor] ?? 0) * 86_400_000 + offset;
  return new Date(day).toISOString().slice(0, 10);
}

const EXAMPLES = {
  string: 'text',
  number: 'such as 12 or 0.5',
  boolean: 'true or false',
  date: 'such as 2025-09-30, yesterday or today - 7 days',
  timestamp: 'such as 2025-09-30T08:00:00Z or now - 2 hours',
};

export function paramValue(name: string, type: Literal['type'], given: string, clock: Clock): Literal {
  let value: string | undefined;
  if (type === 'number') value = PLAIN_NUMBER.test(given) ? given : undefined;
  else if (type === 'date' || type === 'timestamp')
    value = parseValue(relativeValue(given, clock) ?? given, { kind: type });
  else value = parseValue(given, { kind: type });
  if (value !== undefined) return { type, value };
  throw new ConfigurationError(`Parameter "${name}": "${given}" is not a valid ${type} (${EXAMPLES[type]}).`);
}

/** A run's parameters: each given value, else its default, with relative dates fixed. */
export function resolveParams(
  definitions: Readonly<Record<string, ParamDefinition>>,
  given: Readonly<Record<string, string>>,
  clock: Clock,
): Params {
  const unknown = Object.keys(given).find((name) => !Object.hasOwn(definitions, name));
  if (unknown !== undefined) {
    throw new ConfigurationError(
      `There is no parameter "${unknown}".${suggestion(unknown, Object.keys(definitions))}`,
    );
  }
  const entries = Object.entries(definitions).map(([name, definition]) => {
    const value = given[name] ?? definition.default;
    if (value === undefined)
      throw new ConfigurationError(`Parameter "${name}" has no default. Give it with -p ${name}=VALUE.`);
    return [name, paramValue(name, definition.type, value, clock)];
  });
  return Object.fromEntries(entries);
}

const PLACEHOLDER = /\{\{\s*(\w+)\s*\}\}/g;

export function pathParams(path: string): string[] {
  return [...path.matchAll(PLACEHOLDER)].map(([, name = '']) => name);
}

export function fillText(text: string, params: Params): string {
  return text.replace(PLACEHOLDER, (_, name: string) => params[name]?.value ?? '');
}

/** Fills each `{{name}}`. A value is one folder or file name: it can neither leave the path nor widen a glob. */
export function fillPath(path: string, params: Params): string {
  return path.replace(PLACEHOLDER, (_, name: string) => {
    const value = params[name]?.value ?? '';
    if (!/[/\\*?[\]{}]|^\.{0,2}$/.test(value)) return value;
    throw new ConfigurationError(
      `Parameter "${name}" is used in a path, so it must be one plain name, not "${value}".`,
    );
  });
}
