// Finds how a column spells its numbers or times. In order, these decide: an option, the column's own values, the
// earlier files, and the other columns.
import type { Logger } from '../../log.js';
import { quoted } from '../../message-text.js';
import { type DataType, INTEGER_BITS, isNumeric, isTemporal } from '../../schema/types.js';
import type { Spellings } from '../guide.js';
import { type Respell, SHORT_YEAR, shortYearPattern } from './date-patterns.js';
import { isoTime, knownSpellings, MIXED, RESPELT, type Spelling } from './known-spellings.js';
import { TextProfile } from './profile.js';
import type { SpellingOptions } from './spelling-options.js';

/** A number with a currency sign or a percent sign. */
const AMOUNT = /^\(?[-+−]?(?:[A-Z]{0,2}\p{Sc}\s?[-+−]?\d[\d.,'’\s]*|\d[\d.,'’\s]*(?:\p{Sc}|%))\)?$/u;
/** A number with a plus sign and a fraction. Without one, it may be a phone number. */
const SIGNED = /^\+\d[\d.,]*[.,]\d{1,4}$/;

/** Where some values come from. */
export interface Origin {
  log: Logger;
  /** Names the file in warnings. The scan may set it. */
  place: string;
  /** Some are known to be numbers with a decimal point, so a point groups no digits. */
  hasPoints?: boolean;
}

/** A column that has, or may have, numbers or times. */
export interface SpeltColumn {
  name: string;
  /** The type that it is declared to have, or had in earlier files. */
  wanted?: DataType;
  /** Its spelling in earlier files. */
  remembered?: string;
  /** Its values are strings by their format's word, so they may be times but no numbers. */
  timesOnly?: boolean;
  /** Its values as they stand. */
  profile?: TextProfile;
  /** Whether they may be spelt another way than plainly, whatever the other columns show. */
  isDoubtful: boolean;
}

export interface ColumnSpelling {
  /** Of the values as respelt. Absent where they stay text, because they can be read in several ways. */
  profile?: TextProfile;
  /** Whether some value is no number or time in any spelling. */
  hasMisfits?: boolean;
  /** Gives the plain spelling, or undefined for a value that has none. */
  read: Respell;
  /** The ways in which a value can be read, if there are several, and the options that choose one. */
  doubtOf?(text: string): { readings: string[]; option: string } | undefined;
}

type Candidate = Spelling & { profile: TextProfile; group: string; changed?: string };

/** Follows every spelling that all values so far could have. */
class Candidates {
  readonly all: Candidate[];
  alive: Candidate[];
  /** The first value, one on which spellings differ, and one that only its plus sign keeps from being a number. */
  first?: string;
  disputed?: string;
  signed?: string;
  hasMisfits = false;
  /** Whether every value so far is an amount of money or a percentage. */
  isAmount: boolean;

  constructor(
    readonly column: SpeltColumn,
    spellings: readonly Spelling[],
  ) {
    const { wanted = column.timesOnly ? ({ kind: 'date' } as const) : undefined, profile } = column;
    this.alive = this.all = spellings
      .filter((each) => !wanted || each.suits(wanted))
      .map((each) => ({ ...each, profile: new TextProfile(), group: '' }));
    this.isAmount = !wanted;
    if (profile?.firstText !== undefined) this.observe(profile.firstText);
  }

  get isOpen(): boolean {
    return this.alive.length > 0 || this.isAmount;
  }

  observe(given: string): void {
    const text = given.trim();
    if (text === '') return;
    this.first ??= text;
    this.isAmount &&= AMOUNT.test(text);
    if (this.alive.length === 0) return;
    const readings = this.alive.map(({ read }) => read(text));
    // Where the type is known, a value that no spelling reads is a misfit, and no evidence against any of them.
    if (this.column.wanted && !readings.some(isPlain) && !this.all.some(({ read }) => isPlain(read(text)))) {
      this.hasMisfits = true;
      return;
    }
    const left: string[] = [];
    this.alive = this.alive.filter((each, at) => {
      const value = readings[at];
      if (value !== undefined) each.profile.observeText(value);
      if (value !== text && value !== isoTime(text)) each.changed ??= text;
      return value !== undefined && !each.profile.isText && left.push(value);
    });
    if (this.alive.length === 0 && SIGNED.test(text)) this.signed = text;
    if (left.every((value) => value === left[0])) return;
    this.disputed ??= text;
    const before = this.alive.map(({ group }, at) => `${group} ${left[at]}`);
    this.alive.forEach((each, at) => (each.group = String(before.indexOf(before[at] ?? ''))));
  }

  /** The spellings that read every value, but for the misfits. */
  get usable(): Candidate[] {
    return this.alive.filter(({ suits, profile }) => {
      const type = profile.hasLocalTimes ? ({ kind: 'timestamp' } as const) : profile.type();
      return suits(type) || (this.hasMisfits && type.kind === 'void');
    });
  }

  /** The spelling that the values themselves prove. */
  get proven(): string | undefined {
    const [first, other] = this.usable;
    return other || !first?.id ? undefined : first.id;
  }
}

/** Whether the engine reads this as a number, a time or a boolean. */
function isPlain(text: string | undefined): text is string {
  if (text === undefined) return false;
  // Most values are short numbers, which need no closer look.
  if (/^-?(0|[1-9]\d{0,17})(\.\d{1,17})?$/.test(text)) return true;
  const profile = new TextProfile();
  profile.observeText(text);
  return !profile.isText;
}

/** Reads only the values on which all of these spellings that read them agree. With `plainOnly`, it changes none. */
function undecided(spellings: readonly Spelling[], plainOnly: boolean): ColumnSpelling {
  const readers = (text: string): Spelling[] => spellings.filter(({ read }) => isPlain(read(text)));
  const readingsOf = (text: string): string[] => [
    ...new Set(readers(text).flatMap(({ read }) => read(text) ?? [])),
  ];
  return {
    read(text) {
      const [reading, other] = readingsOf(text);
      return other === undefined && !(plainOnly && reading !== text) ? reading : undefined;
    },
    doubtOf(text) {
      const readings = readingsOf(text);
      const option = readers(text)
        .map((each) => each.option)
        .join(' or ');
      return readings.length > 1 ? { readings, option } : undefined;
    },
  };
}

/** Calls `visit` with the values of these columns, by position among them, until it returns false. */
export type ValueScan = (
  columns: readonly SpeltColumn[],
  visit: (column: number, text: string) => boolean,
) => Promise<void>;

async function gather(
  columns: readonly SpeltColumn[],
  scan: ValueScan,
  spellings: readonly Spelling[],
): Promise<Candidates[]> {
  const all = columns.map((column) => new Candidates(column, spellings));
  const open = all.filter(({ isOpen }) => isOpen);
  let left = open.length;
  if (left > 0)
    await scan(
      open.map(({ column }) => column),
      (at, text) => {
        const own = open[at];
        if (!own?.isOpen) return true;
        own.observe(text);
        return own.isOpen || --left > 0;
      },
    );
  return all;
}

/** Whether a column's plain values are fractions. */
function hasPoint({ profile, wanted }: Pick<SpeltColumn, 'profile' | 'wanted'>): boolean {
  return (
    profile !== undefined && profile.scale > 0 && isNumeric(profile.type()) && (!wanted || isNumeric(wanted))
  );
}

/** Whether they could as well be thousands with a point between their groups. */
function mayGroup(column: Pick<SpeltColumn, 'profile' | 'wanted'>): boolean {
  return hasPoint(column) && column.profile?.scale === 3;
}

interface Choice {
  spelling?: ColumnSpelling;
  /** What the table is to remember. */
  id?: string;
  warning?: string;
  /** Whether the files' own evidence decided how some value is read. */
  inferred?: boolean;
}

/** `evidence` has the spellings that the file's other columns show, and then those that they had in earlier files. */
function choose(
  candidates: Candidates,
  remembered: string | undefined,
  evidence: readonly ReadonlySet<string | undefined>[],
): Choice {
  const { column, all, usable, proven, hasMisfits, disputed = '', first: sample = '' } = candidates;
  const { wanted } = column;
  const chosen = ({ read, profile }: Candidate): ColumnSpelling => ({ read, profile, hasMisfits });
  // Where the type is fixed, an option or the earlier files hold even if some values break them: those are the misfits.
  const holding = (test: (each: Candidate) => boolean): ColumnSpelling | undefined => {
    const [alive, any] = [usable.find(test), wanted && all.find(test)];
    return alive ? chosen(alive) : any && { ...chosen(any), hasMisfits: true };
  };
  const given = usable.find((each) => each.given) ?? all.find((each) => wanted && each.given);
  if (given)
    return {
      spelling: holding((each) => each.given),
      id: (given.changed ?? hasPoint(column)) ? given.id : undefined,
    };
  const isRemembered = ({ id }: Candidate): boolean => id === remembered;
  if (usable.some(isRemembered)) return { spelling: holding(isRemembered) };

  const [first] = usable;
  const agreed = usable.every(({ group }) => group === first?.group) ? first : undefined;
  const rival = all.find(isRemembered);
  if (agreed && rival)
    return {
      spelling: chosen(agreed),
      id: MIXED,
      inferred: true,
      warning: `earlier files had the spelling ${rival.option}, but this one has ${agreed.option}, and is read that way. From now on, each file must show its own spelling, unless that option is set.`,
    };
  if (rival) return { spelling: holding(isRemembered), inferred: true };

  const [lent] = (remembered === MIXED ? evidence.slice(0, 1) : evidence)
    .map((ids) => usable.filter(({ id }) => ids.has(id)))
    .filter((found) => found.length > 0);
  const winner = agreed ?? (lent?.length === 1 ? lent[0] : undefined);
  if (winner) {
    const { changed, option, read } = winner;
    const id = agreed ? (proven ?? (changed === undefined ? undefined : RESPELT)) : winner.id;
    const why = agreed ? '' : ', as other columns are';
    return {
      spelling: chosen(winner),
      id: remembered === MIXED ? undefined : id,
      inferred: !agreed || (changed !== undefined && id !== remembered),
      warning:
        changed !== undefined && option && id !== remembered
          ? `values such as ${quoted(changed)} are read as ${read(changed)}${why}. Confirm it with the option ${option}, or keep the text with "schema" or "schema_hints".`
          : undefined,
    };
  }
  if (first) {
    const spelling = undecided(usable, false);
    const { readings = [], option = '' } = spelling.doubtOf?.(disputed) ?? {};
    const warning = `${quoted(disputed)} can be ${readings.join(' or ')}, so it stays as typed. Set the option ${option}.`;
    return { spelling, inferred: wanted !== undefined, warning: wanted ? undefined : warning };
  }
  if (wanted) return all.some(({ id }) => id) ? { spelling: undecided(all, true), inferred: true } : {};
  if (candidates.isAmount && sample !== '')
    return {
      warning: `values such as ${quoted(sample)} stay text, because of their unit. Convert them in a transform, and declare the column STRING in "schema_hints".`,
    };
  if (candidates.signed !== undefined)
    return {
      warning: `${quoted(candidates.signed)} stays as typed. If it is a number, set the option decimalSeparator: "${/,\d+$/.test(candidates.signed) ? ',' : '.'}".`,
    };
  return SHORT_YEAR.test(sample)
    ? {
        warning: `${quoted(sample)} stays as typed. If it is a date, set the option "dateFormat", such as ${shortYearPattern(sample)}.`,
      }
    : {};
}

/** The spelling of each column whose values cannot be read as they stand, and what a table is to remember. */
export async function inferSpellings(
  columns: readonly SpeltColumn[],
  scan: ValueScan,
  options: SpellingOptions,
  origin: Origin,
): Promise<{ byName: Map<string, ColumnSpelling>; found: Spellings }> {
  const spellings = knownSpellings(options, origin.hasPoints);
  const all = await gather(
    columns.filter(({ isDoubtful }) => isDoubtful),
    scan,
    spellings,
  );
  let plain = columns.filter((column) => !column.isDoubtful && hasPoint(column));
  const earlier = new Set(columns.map(({ remembered }) => remembered));
  // Beside a decimal comma, 1.200 is as likely to be a thousand and more.
  if (earlier.has(',') || all.some(({ proven }) => proven === ',')) {
    const suspects = plain.filter((column) => mayGroup(column) && column.remembered !== '.');
    all.push(...(await gather(suspects, scan, spellings)));
    plain = plain.filter((column) => !suspects.includes(column));
  }
  const shown = new Set([
    ...all.map(({ proven }) => proven),
    ...plain.map((each) => (mayGroup(each) ? undefined : '.')),
  ]);

  // Where one column proves another spelling than it had, the file is from another program, and so are its other columns.
  const overturned = new Set(
    all.flatMap(({ column: { remembered }, all: known, proven }) =>
      proven && proven !== remembered && known.some(({ id }) => id === remembered) ? [remembered] : [],
    ),
  );
  const byName = new Map<string, ColumnSpelling>();
  const found: Spellings = { byColumn: new Map(), inferred: false };
  for (const { name, remembered } of plain) {
    if (remembered === undefined || remembered === RESPELT) found.byColumn.set(name.toLowerCase(), '.');
    found.inferred ||= remembered === MIXED;
  }
  for (const candidates of all) {
    const { name, remembered } = candidates.column;
    const isGone = overturned.has(remembered) && candidates.usable.some(({ id }) => id === remembered);
    const {
      spelling,
      id,
      warning,
      inferred = false,
    } = choose(candidates, isGone ? MIXED : remembered, [shown, earlier]);
    if (spelling) byName.set(name, spelling);
    if (isGone) found.byColumn.set(name.toLowerCase(), MIXED);
    else if (id && !(id === RESPELT && remembered)) found.byColumn.set(name.toLowerCase(), id);
    found.inferred ||= inferred || remembered === MIXED;
    if (warning) origin.log.warn(`${origin.place}, column "${name}": ${warning}`);
  }
  return { byName, found };
}

/**
 * Whether a column's values need a second look. `isGrouped` says that its file makes 1.234 as likely to be a thousand
 * and more.
 */
export function isDoubtful(
  column: Omit<SpeltColumn, 'isDoubtful'> & { profile: TextProfile },
  { decimalSeparator, dateFormat, timestampFormat }: SpellingOptions,
  isGrouped: boolean,
): boolean {
  const { profile, wanted, remembered } = column;
  if (wanted && !isNumeric(wanted) && !isTemporal(wanted) && wanted.kind !== 'boolean') return false;
  if (profile.isText) return true;
  if ((dateFormat ?? timestampFormat) !== undefined && isTemporal(wanted ?? profile.type())) return true;
  if (!hasPoint(column)) return false;
  if (decimalSeparator ?? (remembered === ',' || remembered === '.'))
    return (decimalSeparator ?? remembered) === ',';
  // Among whole numbers, 1.000 is in doubt in any file.
  return (
    mayGroup(column) &&
    (isGrouped || remembered === MIXED || (wanted !== undefined && wanted.kind in INTEGER_BITS))
  );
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
