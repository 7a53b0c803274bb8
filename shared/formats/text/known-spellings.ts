// Numbers and times as people spell them.
import { isNumeric, isTemporal, type DataType } from '../../schema/types.js';
import { DATE_SPELLINGS, patternReader, type Respell } from './date-patterns.js';
import { parseValue } from './parse-value.js';
import type { SpellingOptions } from './spelling-options.js';

/** What a table remembers of a column whose values were respelt, where no one spelling is known. */
export const RESPELT = '*';
/** And of one whose files have had rival spellings, so that each file must show its own. */
export const MIXED = 'mixed';
/** And of a text column that holds lists or objects as JSON. */
export const JSON_TEXT = 'json';

const ADDRESS = /^((25[0-5]|2[0-4]\d|1?\d?\d)(\.|$)){4}$/;

function numberReader(point: '.' | ',', declared: boolean): Respell {
  // A space may as well group a phone number, so on its own evidence it counts only before a fraction.
  const marks = `[${point === '.' ? ',' : '.'}'’\u00a0\u202f${declared ? ' ' : ''}]`;
  const grouped = String.raw`[1-9]\d{0,2}(${marks})\d{3}(?:\3\d{3})*|[1-9]\d?(?:,\d\d)+,\d{3}(?!,)|[1-9]\d{0,2}(?: \d{3})+(?=[.,])`;
  const pattern = new RegExp(String.raw`^([+−-]?)(\d*|${grouped})(?:[${point}](\d+))?([eE][+-]?\d+)?$`);
  return (given) => {
    // Accounts put a negative in brackets or its sign last, and East Asian keyboards type wide digits.
    const text = given
      .replace(/[\uff0b-\uff19]/g, (wide) => wide.normalize('NFKC'))
      .replace(/^\((\d.*)\)$|^(\d.*)-$/, '-$1$2');
    const [, sign, whole = '', , fraction, power = ''] = pattern.exec(text) ?? [];
    if (sign === undefined || (whole === '' && !fraction))
      return /^(nan|-?inf(inity)?)$/i.test(text) ? text : undefined;
    if ((!declared && ADDRESS.test(text)) || (point === ',' && whole.includes(','))) return undefined;
    return `${declared && sign === '+' ? '' : sign.replace('−', '-')}${whole.replace(/\D/g, '')}${fraction ? `.${fraction}` : ''}${power}`;
  };
}

/** ISO 8601, also as databases print it: with a space before the zone, or with `UTC` for `Z`. */
export const isoTime: Respell = (given) => {
  const text = given
    .replace(/(?<=:\d\d(\.\d+)?) ?(UTC|GMT)$/, 'Z')
    .replace(/(?<=:\d\d(\.\d+)?) (?=[+-]\d)/, '');
  return /^\d{4}-\d\d-\d\d/.test(text) && parseValue(text, { kind: 'timestamp' }) ? text : undefined;
};

export interface Spelling {
  /** How a table remembers it: the decimal separator, or the date pattern. Empty for one that needs no remembering. */
  id: string;
  /** The option that chooses it. Empty for values that only have spaces around them. */
  option: string;
  given: boolean;
  suits(type: DataType): boolean;
  read: Respell;
}

/** With `hasPoints`, some values are known to be numbers with a decimal point, so a point groups no digits. */
export function knownSpellings(
  { decimalSeparator, dateFormat, timestampFormat }: SpellingOptions,
  hasPoints = false,
): Spelling[] {
  const points: ('.' | ',')[] = decimalSeparator ? [decimalSeparator] : hasPoints ? ['.'] : ['.', ','];
  const numbers = points.map((point) => ({
    id: point,
    option: `decimalSeparator: "${point}"`,
    given: decimalSeparator !== undefined,
    suits: isNumeric,
    read: numberReader(point, decimalSeparator !== undefined),
  }));
  const readers = Object.entries({ timestampFormat, dateFormat }).flatMap(([option, pattern]) =>
    pattern ? patternReader(pattern, option) : [],
  );
  // `dateFormat` settles the day of a timestamp too, and a pattern that a warning names reads all that it was named for.
  if (dateFormat && !/[Hh]/.test(dateFormat))
    readers.push(patternReader(`${dateFormat} H:mm[:ss[.S]]`, 'dateFormat'));
  const named = DATE_SPELLINGS.find(({ pattern }) => pattern === dateFormat);
  if (named) readers.push(named.read);
  const given: Respell = (text) =>
    readers.reduce((found: string | undefined, read) => found ?? read(text), undefined) ?? isoTime(text);
  const times = [
    ...(readers.length > 0
      ? [{ id: named?.pattern ?? RESPELT, option: 'dateFormat', given: true, read: given }]
      : []),
    ...DATE_SPELLINGS.map(({ pattern, read }) => ({
      id: pattern,
      option: `dateFormat: "${pattern}"`,
      given: false,
      read: (text: string) => isoTime(text) ?? read(text),
    })),
  ].map((each) => ({ ...each, suits: isTemporal }));
  const booleans: Spelling = {
    id: '',
    option: '',
    given: false,
    suits: ({ kind }) => kind === 'boolean',
    read: (text) => text.toLowerCase(),
  };
  return [...numbers, ...times, booleans];
}
