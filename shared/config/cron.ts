import { ConfigurationError } from '../errors.js';

/** The values that each field of a five-field cron allows. Sunday is 0. */
export interface Cron {
  minutes: number[];
  hours: number[];
  /** Undefined for `*`. When both day fields are given, a day that matches either one counts. */
  days: number[] | undefined;
  months: number[];
  weekdays: number[] | undefined;
}

const MONTHS = ['', 'JAN', 'FEB', 'MAR', 'APR', 'MAY', 'JUN', 'JUL', 'AUG', 'SEP', 'OCT', 'NOV', 'DEC'];
const WEEKDAYS = ['SUN', 'MON', 'TUE', 'WED', 'THU', 'FRI', 'SAT'];

function parseField(field: string, what: string, low: number, high: number, names: string[] = []): number[] {
  const value = (text: string): number =>
    /^\d+$/.test(text) ? Number(text) : names.indexOf(text.toUpperCase());
  const values = field.split(',').flatMap((part) => {
    const [whole, first, last, step] = /^(?:\*|(\w+)(?:-(\w+))?)(?:\/([1-9]\d*))?$/.exec(part) ?? [];
    const from = first === undefined ? low : value(first);
    const to = last !== undefined ? value(last) : first === undefined || step !== undefined ? high : from;
    if (whole === undefined || from < low || to > high || from > to) {
      throw new ConfigurationError(`"${part}" is not a valid ${what} (${low}-${high}).`);
    }
    const stride = Number(step ?? 1);
    return Array.from({ length: Math.floor((to - from) / stride) + 1 }, (_, at) => from + at * stride);
  });
  return ascending(values);
}

function ascending(values: number[]): number[] {
  return [...new Set(values)].sort((a, b) => a - b);
}

export function parseCron(cron: string): Cron {
  const fields = cron.trim().split(/\s+/);
  const [minute = '', hour = '', day = '', month = '', weekday = ''] = fields;
  if (fields.length !== 5)
    throw new ConfigurationError(`"${cron}" is not five fields: minute, hour, day, month, weekday.`);
  return {
    minutes: parseField(minute, 'minute', 0, 59),
    hours: parseField(hour, 'hour', 0, 23),
    days: day === '*' ? undefined : parseField(day, 'day of the month', 1, 31),
    months: parseField(month, 'month', 1, 12, MONTHS),
    weekdays:
      weekday === '*'
        ? undefined
        : ascending(parseField(weekday, 'weekday', 0, 7, WEEKDAYS).map((each) => each % 7)),
  };
}

/** A field's ascending values as text. Runs become ranges, and all `size` of them `*`. */
export function cronField(values: readonly number[], size: number): string {
  if (values.length === size) return '*';
  const starts = values.filter((value) => !values.includes(value - 1));
  const ends = values.filter((value) => !values.includes(value + 1));
  return starts.map((first, at) => (first === ends[at] ? first : `${first}-${ends[at]}`)).join(',');
}
