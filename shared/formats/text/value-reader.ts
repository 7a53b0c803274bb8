// Takes one value of a text file to its column's type, or says why it does not fit.
import { quoted } from '../../message-text.js';
import { alterCommand, formatType } from '../../schema/ddl.js';
import { retypedAt } from '../../schema/leaves.js';
import { type DataType, isNumeric, isTemporal, STRING } from '../../schema/types.js';
import { isFloating, widerType } from '../../schema/widen.js';
import { Zone } from '../binary/zone.js';
import { type Hint, MisfitError } from '../guide.js';
import { parseValue } from './parse-value.js';
import { TextProfile } from './profile.js';

const DAY = 86_400;
const ZONED = /^(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d+)?(Z|[+-]\d\d(?::?\d\d)?)$/;
const LOCAL = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d:\d\d)(\.\d+)?)?$/;
/** A code such as 007 or 12E3, or a phone number, which only a declared type makes a number. */
const CODE = /^(\+|-?0\d|\d+[eE]\d+$)/;

/** Whole seconds pass through a `Date` exactly. The fraction stays text. */
const secondsOf = (iso: string): number => Date.parse(iso) / 1000;
const clockOf = (seconds: number): string => new Date(seconds * 1000).toISOString().slice(0, 19);

/** As in Java and Spark, a time that the clocks show twice is the earlier, and one that they skip moves forward. */
function asInstant(text: string, zone: Zone): string {
  const [, date, time = '00:00:00', fraction = ''] = LOCAL.exec(text) ?? [];
  if (date === undefined) return text;
  const local = secondsOf(`${date}T${time}Z`);
  const [before, after] = [zone.offset(local - DAY), zone.offset(local + DAY)];
  const offset = [before, after].find((each) => zone.offset(local - each) === each) ?? before;
  return `${clockOf(local - offset)}${fraction}Z`;
}

function asLocal(text: string, zone: Zone): string {
  const [, time, fraction = '', offset = ''] = ZONED.exec(text) ?? [];
  if (time === undefined) return text;
  const seconds = secondsOf(
    time.replace(' ', 'T') + offset.replace(/(\d\d):?(\d\d)?$/, (_, h, m = '00') => `${h}:${m}`),
  );
  return clockOf(seconds + zone.offset(seconds)) + fraction;
}

function typeOf(text: string): DataType {
  const profile = new TextProfile();
  profile.observeText(text.trim());
  return profile.type();
}

function keepsDigits(text: string): boolean {
  const profile = new TextProfile();
  profile.observeText(text);
  return profile.isText || profile.fits({ kind: 'double' });
}

/** Whether a FLOAT holds a number, or prints as it. */
function isSingle(number: number): boolean {
  const single = Math.fround(number);
  const printed = [1, 2, 3, 4, 5, 6, 7, 8, 9].map((digits) => Number(single.toPrecision(digits)));
  return (
    !Number.isFinite(number) ||
    single === number ||
    printed.find((each) => Math.fround(each) === single) === number
  );
}

/** Whether a value is of a type as it stands. It knows the commonest spellings only, and saves them a closer look. */
export function isPlainly(text: string, { kind }: DataType): boolean {
  if (kind === 'string') return true;
  if (kind === 'long') return /^(?:0|-?[1-9]\d{0,17})$/.test(text);
  if (kind === 'double') return text.length < 16 && /^-?(?:0|[1-9]\d*)(?:\.\d+)?$/.test(text);
  return kind === 'date' && /^[1-9]\d{3}-(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])$/.test(text);
}

/** Gives the spelling of a value that the engine parses exactly as `type`, or undefined if it does not fit. */
export type ValueReader = (text: string, type: DataType, isDeclared: boolean) => string | undefined;

export function valueReader(timezone: string | undefined): ValueReader {
  const zone = timezone === undefined ? undefined : new Zone(timezone);
  return (text, type, isDeclared) => {
    if (isPlainly(text, type)) return text;
    if (zone && type.kind.startsWith('timestamp')) {
      const time = parseValue(text, { kind: 'timestamp' });
      return time && parseValue((type.kind === 'timestamp' ? asInstant : asLocal)(time, zone), type);
    }
    const value = parseValue(text, type);
    if (value === undefined || isDeclared || !isNumeric(type)) return value;
    if (!isFloating(type)) return CODE.test(text.trim()) ? undefined : value;
    if (type.kind === 'float' && !isSingle(Number(value))) return undefined;
    return /^(\+|-?0\d)/.test(value) || (value.length > 15 && !keepsDigits(value)) ? undefined : value;
  };
}

/** Where a value stands in its file. `unit` is what `line` counts. */
export interface ValuePlace {
  file: string;
  line: number;
  unit?: string;
  column: string;
}

/** The option that may make a value fit. */
function optionFor(value: string, type: DataType): string | undefined {
  if (type.kind === 'timestamp_ntz' && typeOf(value).kind === 'timestamp') return 'timezone';
  if (isTemporal(type) && /\d[/. -]/.test(value) && !isTemporal(typeOf(value)))
    return type.kind === 'date' ? 'dateFormat' : 'timestampFormat';
  return isNumeric(type) && /\d,\d|\.\d{3}\b/.test(value) ? 'decimalSeparator' : undefined;
}

function typeAdvice(path: string, value: string, type: DataType, hint: Hint | undefined): string {
  if (!hint || hint.leeway === 'declared')
    return 'give the column another type in "schema" or "schema_hints".';
  const own = typeOf(value);
  if (hint.needsType && own.kind === 'string')
    return `read the column as text, with "schema_hints", and cast it in the query that computes with it. ${hint.isKey ? '' : 'A pipeline can set "drift.misfits" to rescue.'}`.trimEnd();
  const widens = hint.leeway !== 'widen' && !(own.kind === 'string' && hint.spelling) && widerType(type, own);
  const wider = retypedAt(hint, path, widerType(type, own) ?? STRING);
  const change = hint.table
    ? `change the column's type: ${alterCommand(hint.table.uri, hint.table.name, wider)}`
    : 'declare the column in "schema_hints"';
  const policies = [widens && 'widen', !hint.isKey && 'rescue'].filter(Boolean).join(' or ');
  return `${change}.${policies && ` A pipeline can set "drift.misfits" to ${policies}.`}`;
}

/** The error for a value that does not fit its column. `doubt` says why its spelling is in doubt, if it is. */
export function misfitError(
  { file, line, unit = 'line', column }: ValuePlace,
  value: string,
  type: DataType,
  hint?: Hint,
  doubt?: { readings: string[]; option: string },
): MisfitError {
  const option = optionFor(value, type);
  const problem = doubt
    ? `, as it can be ${doubt.readings.join(' or ')}. Fix the value, or set the option "${isNumeric(type) ? 'decimalSeparator' : 'dateFormat'}" (${doubt.option}).`
    : `. Fix the value, ${option ? `set the option "${option}", ` : ''}or ${typeAdvice(column, value, type, hint)}`;
  return new MisfitError(
    `${file} ${unit} ${line}, column "${column}": ${quoted(value)} is not a valid ${formatType(type)}${problem}`,
    {
      context: { file, line, column },
    },
  );
}
