// Numbers and times as people spell them. A spelling is taken only if every value of the column agrees.
import type { Logger } from '../../log.js';
import { quoted } from '../../message-text.js';
import { type DataType, isNumeric, isTemporal } from '../../schema/types.js';
import { DATE_SPELLINGS, type Respell, SHORT_YEAR, patternReader } from './date-patterns.js';
import { parseValue } from './parse-value.js';
import { TextProfile } from './profile.js';
import type { SpellingOptions } from './spelling-options.js';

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
    return `${sign.replace('−', '-')}${whole.replace(/\D/g, '')}${fraction ? `.${fraction}` : ''}${power}`;
  };
}

const iso: Respell = (text) =>
  /^\d{4}-\d\d-\d\d/.test(text) && parseValue(text, { kind: 'timestamp' }) ? text : undefined;

/** Where some values come from. */
export interface Origin {
  log: Logger;
  /** Names the file in warnings. The scan may set it. */
  place: string;
  /** Some are known to be numbers with a decimal point, so a point groups no digits. */
  hasPoints?: boolean;
}

interface Spelling {
  /** The option that chooses it. Empty for values that only have spaces around them. */
  option: string;
  given: boolean;
  suits(type: DataType): boolean;
  read: Respell;
}

function spellingsOf(
  { decimalSeparator, dateFormat, timestampFormat }: SpellingOptions,
  { hasPoints }: Origin,
): Spelling[] {
  const points: ('.' | ',')[] = decimalSeparator ? [decimalSeparator] : hasPoints ? ['.'] : ['.', ','];
  const numbers = points.map((point) => ({
    option: `decimalSeparator: "${point}"`,
    given: decimalSeparator !== undefined,
    suits: isNumeric,
    read: numberReader(point, decimalSeparator !== undefined),
  }));
  const readers = Object.entries({ timestampFormat, dateFormat }).flatMap(([option, pattern]) =>
    pattern ? patternReader(pattern, option) : [],
  );
  // `dateFormat` settles the day of a timestamp too.
  if (dateFormat && !/[Hh]/.test(dateFormat))
    readers.push(patternReader(`${dateFormat} H:mm[:ss[.S]]`, 'dateFormat'));
  const given: Respell = (text) =>
    readers.reduce((found: string | undefined, read) => found ?? read(text), undefined);
  const times = [
    ...(readers.length > 0
      ? [{ option: 'dateFormat', given: true, read: (text: string) => given(text) ?? iso(text) }]
      : []),
    ...DATE_SPELLINGS.map(({ pattern, read }) => ({
      option: `dateFormat: "${pattern}"`,
      given: false,
      read: (text: string) => iso(text) ?? read(text),
    })),
  ].map((each) => ({ ...each, suits: isTemporal }));
  return [
    ...numbers,
    ...times,
    { option: '', given: false, suits: ({ kind }) => kind === 'boolean', read: (text) => text.toLowerCase() },
  ];
}

/** A column whose values may be spelt another way. */
export interface Doubtful {
  name: string;
  /** Its type in the schema or the target table. */
  wanted?: DataType;
  /** Its values are strings by their format's word, so they may be times but no numbers. */
  timesOnly?: boolean;
  /** One of its values that has no plain spelling, if that is known. */
  sample?: string;
}

export interface ColumnSpelling {
  /** Of the values as respelt. Absent where they stay text. */
  profile?: TextProfile;
  /** Gives the plain spelling, or undefined for a value that has none. */
  read: Respell;
  option: string;
}

/** Follows every spelling that all values so far could have. */
class Candidates {
  alive: (Spelling & { profile: TextProfile; group: string })[];
  /** A value that its spelling changes, and one on which spellings differ. */
  changed?: string;
  disputed?: string;

  constructor(
    readonly column: Doubtful,
    spellings: readonly Spelling[],
  ) {
    const { wanted = column.timesOnly ? ({ kind: 'date' } as const) : undefined, sample } = column;
    this.alive = spellings
      .filter((each) => !wanted || each.suits(wanted))
      .map((each) => ({ ...each, profile: new TextProfile(), group: '' }));
    if (sample !== undefined) this.observe(sample);
  }

  observe(given: string): void {
    const text = given.trim();
    if (text === '' || this.alive.length === 0) return;
    const readings: string[] = [];
    this.alive = this.alive.filter(({ read, profile }) => {
      const value = read(text);
      if (value !== undefined) profile.observeText(value);
      return value !== undefined && !profile.isText && readings.push(value);
    });
    if (readings[0] !== text) this.changed ??= text;
    if (readings.every((value) => value === readings[0])) return;
    this.disputed ??= text;
    const before = this.alive.map(({ group }, at) => `${group} ${readings[at]}`);
    this.alive.forEach((each, at) => (each.group = String(before.indexOf(before[at] ?? ''))));
  }
}

/** Calls `visit` with the values of the doubtful columns, by position, until it returns false. */
export type ValueScan = (visit: (column: number, text: string) => boolean) => Promise<void>;

/** The spelling of each doubtful column that has one. */
export async function inferSpellings(
  columns: readonly Doubtful[],
  scan: ValueScan,
  options: SpellingOptions,
  origin: Origin,
): Promise<Map<string, ColumnSpelling>> {
  const spellings = spellingsOf(options, origin);
  const all = columns.map((column) => new Candidates(column, spellings));
  const firsts = columns.map(({ sample }) => sample);
  let open = all.filter(({ alive }) => alive.length > 0).length;
  if (open > 0) {
    await scan((at, text) => {
      const own = all[at];
      if (!own?.alive.length) return true;
      firsts[at] ??= text;
      own.observe(text);
      return own.alive.length > 0 || --open > 0;
    });
  }

  const { log, place } = origin;
  const inferred = new Map<string, ColumnSpelling>();
  for (const [at, { column, alive, changed, disputed = '' }] of all.entries()) {
    const { name, wanted } = column;
    const usable = alive.filter(({ suits, profile }) => suits(profile.type()));
    // Where the type is fixed, a given option holds even if some values break it: those are the bad ones.
    const given =
      usable.find((each) => each.given) ??
      (wanted && spellings.find((each) => each.given && each.suits(wanted)));
    const [first] = usable;
    const here = `${place}, column "${name}"`;
    if (given) inferred.set(name, given);
    else if (first && usable.every(({ group }) => group === first.group)) {
      inferred.set(name, first);
      if (changed !== undefined && first.option)
        log.warn(
          `${here}: values such as ${quoted(changed)} are read as ${first.read(changed)}. Confirm it with the option ${first.option}, or keep the text with "schema".`,
        );
    } else if (first) {
      inferred.set(name, { read: () => undefined, option: usable.map(({ option }) => option).join(' or ') });
      const readings = [...new Set(usable.map(({ read }) => read(disputed)))].join(' or ');
      log.warn(
        `${here}: ${quoted(disputed)} can be ${readings}, so it stays as typed. Set the option ${inferred.get(name)?.option}.`,
      );
    } else if (SHORT_YEAR.test(firsts[at]?.trim() ?? ''))
      log.warn(
        `${here}: ${quoted(firsts[at] ?? '')} stays as typed. If it is a date, set the option "dateFormat", such as dd/MM/yy.`,
      );
  }
  return inferred;
}

/** Thrown to leave a scan that has no other way to stop. */
const ENOUGH = new Error('Enough of the file is seen.');

/** Runs a scan, and ends it early when `stop` is called. */
export async function stoppable(scan: (stop: () => never) => Promise<unknown>): Promise<void> {
  try {
    await scan(() => {
      throw ENOUGH;
    });
  } catch (error) {
    if (error !== ENOUGH) throw error;
  }
}
