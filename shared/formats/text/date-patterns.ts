// Dates and times in other spellings than ISO 8601. Each reader gives ISO text, which the caller still checks.
import { ConfigurationError } from '../../errors.js';

export type Respell = (text: string) => string | undefined;

const MONTHS = 'january february march april may june july august september october november december'.split(
  ' ',
);
const NAME = String.raw`[A-Za-z]{3,9}`;
const ZONE = String.raw`(?<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)`;
const HALF = String.raw`(?<half>[AaPp])\.?[Mm]\.?`;

function iso({
  year,
  short,
  month,
  name,
  day = '1',
  hour,
  minute = '0',
  second = '0',
  fraction,
  half,
  zone,
}: Record<string, string | undefined>): string | undefined {
  const two = (value: string | number): string => String(value).padStart(2, '0');
  const number = name ? MONTHS.findIndex((each) => each.startsWith(name.toLowerCase())) + 1 : (month ?? 1);
  const date = `${year ?? `20${short}`}-${two(number)}-${two(day)}`;
  if (hour === undefined) return date;
  if (half && !(Number(hour) >= 1 && Number(hour) <= 12)) return undefined;
  const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : hour;
  return `${date}T${two(hours)}:${two(minute)}:${two(second)}${fraction ? `.${fraction}` : ''}${zone?.replace(/UTC|GMT/, 'Z') ?? ''}`;
}

function reader(source: string): Respell {
  const pattern = new RegExp(`^${source}$`);
  return (text) => {
    const groups = pattern.exec(text)?.groups;
    return groups && iso(groups);
  };
}

function field(letters: string): string | undefined {
  const digits = letters.length === 1 ? String.raw`\d{1,2}` : String.raw`\d\d?`;
  const [letter = ''] = letters;
  const named = { d: 'day', H: 'hour', h: 'hour', m: 'minute', s: 'second', M: 'month' }[letter];
  if (letter === 'y' || letter === 'u')
    return letters.length === 2 ? String.raw`(?<short>\d\d)` : String.raw`(?<year>\d{4})`;
  if (letter === 'M' && letters.length > 2) return `(?<name>${NAME})`;
  if (named) return letters.length > 2 ? undefined : `(?<${named}>${digits})`;
  return { S: String.raw`(?<fraction>\d{1,9})`, a: HALF, E: NAME, X: ZONE, x: ZONE, Z: ZONE }[letter];
}

/** The reader for a pattern as Spark and Java write them, such as `dd/MM/yyyy HH:mm`. `yy` is 2000 to 2099. */
export function patternReader(pattern: string, option: string): Respell {
  const refuse = (reason: string): never => {
    throw new ConfigurationError(
      `Option "${option}": "${pattern}" ${reason}. Write it like dd/MM/yyyy HH:mm:ss.`,
    );
  };
  const letters = pattern.replace(/'[^']*'/g, '');
  if (!/[yu]/.test(letters) || !letters.includes('M')) refuse('needs a year (yyyy) and a month (MM)');
  if (letters.includes('h') !== letters.includes('a')) refuse('needs "h" and "a" together, or else "H"');
  const source = pattern.replace(
    /'([^']*)'|([A-Za-z])\2*|[^]/g,
    (token, quoted?: string, letter?: string, at = 0) => {
      if (token === '[' || token === ']') return token === '[' ? '(?:' : ')?';
      if (!letter) return (quoted === '' ? "'" : (quoted ?? token)).replace(/[^\w\s]/g, '\\$&');
      const own = field(token) ?? refuse(`has "${token}", which is not read`);
      // Fields that touch can be told apart only by their width.
      return /[A-Za-z]/.test(pattern.charAt(at - 1) + pattern.charAt(at + token.length))
        ? own.replace(String.raw`\d\d?`, String.raw`\d\d`)
        : own;
    },
  );
  try {
    return reader(source);
  } catch {
    return refuse('has a field twice, or brackets that do not pair');
  }
}

const TIME = String.raw`(?:(?:,?\s+|T)(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d{1,9}))?)?(?:\s?${HALF})?(?:\s?${ZONE})?)?`;
const WEEKDAY = String.raw`(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?`;
const [YEAR, SHORT, MONTH, DAY] = [
  String.raw`(?<year>\d{4})`,
  String.raw`(?<short>\d\d)`,
  String.raw`(?<month>\d\d?)`,
  String.raw`(?<day>\d\d?)`,
];
const [MARK, SAME, NTH] = ['(?<mark>[/.-])', String.raw`\k<mark>`, '(?:st|nd|rd|th)?'];

/** The spellings that are tried without an option. */
export const DATE_SPELLINGS = [
  ['dd/MM/yyyy', DAY + MARK + MONTH + SAME + YEAR],
  ['MM/dd/yyyy', MONTH + MARK + DAY + SAME + YEAR],
  ['yyyy/MM/dd', YEAR + MARK + MONTH + SAME + DAY],
  ['d MMM yyyy', `${WEEKDAY}${DAY}${NTH}[ /-](?<name>${NAME})[.,]?[ /-]${YEAR}`],
  ['MMM d, yyyy', `${WEEKDAY}(?<name>${NAME})\\.? ${DAY}${NTH},? ${YEAR}`],
].map(([pattern = '', source]) => ({ pattern, read: reader(source + TIME) }));

/** Dates with a year of two digits, which no column can settle. They are known only so as to name the option. */
export const SHORT_YEAR = new RegExp(
  String.raw`^(\d\d?/\d\d?/|\d\d[.-]\d\d[.-]|\d\d?[ -][A-Za-z]{3}[ -])${SHORT}${TIME}$`,
);

/** A pattern that reads a date which `SHORT_YEAR` matches. The day comes first unless the date shows otherwise. */
export function shortYearPattern(text: string): string {
  const [, mark = '/', second = ''] = /^\d+(\W)(\w+)/.exec(text) ?? [];
  const fields = /\D/.test(second) ? ['dd', 'MMM'] : Number(second) > 12 ? ['MM', 'dd'] : ['dd', 'MM'];
  return [...fields, 'yy'].join(mark);
}
