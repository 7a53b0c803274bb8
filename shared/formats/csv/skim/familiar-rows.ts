import type { Profiled } from '../profiled.js';
import type { Dialect, Skimmer } from '../scanner.js';
import { type Automaton, compileAutomaton } from './automaton.js';
import { takeInLanes } from './lanes.js';
import { ROW_START, STUCK, rowTable } from './row-table.js';

/** Rows that the scanner takes before the first try, and the most that it takes between two. */
const [FIRST_PAUSE, LONGEST_PAUSE] = [1024, 8192];
/** A try that takes fewer rows than this was not worth making. */
const WORTHWHILE_ROWS = 64;
/** Bytes of familiar rows after which more are likely, and go in lanes. */
const TRIAL_BYTES = 4096;
const LONGEST_ROW = 1 << 16;
/** Beyond this the table no longer fits the processor's cache. */
const MOST_COLUMNS = 400;
/** A delimiter or quote that no number, time or boolean has in it. */
const PLAIN_MARK = /^[^\w .:+\-\r\n\0\x80-\uffff]$/;

/** By pattern. Columns and files have few between them. */
const automata = new Map<string, Automaton>();

/** A pattern for exactly these bytes. */
function exactly(text: string): string {
  return Buffer.from(text).toString('hex').replace(/../g, '\\x$&');
}

/** A pattern for each field of the rows that are regular, on one line, and hold only values like those seen so far. */
function fieldPatterns(columns: readonly Profiled[], dialect: Dialect, nullValue: string): string[] {
  const [delimiter, quote, escape] = [dialect.delimiter, dialect.quote, dialect.escape].map(exactly);
  const bare = `[^${delimiter}${quote}\\r\\n\\0]`;
  const inner = `(?:[^${quote}${escape}\\r\\n]${quote === escape ? `|${quote}${quote}` : ''})`;
  const marker = new RegExp(`^${bare}*$`).test(nullValue) ? exactly(nullValue) : '';
  return columns.map(({ profile, hasQuotedEmpty }) => {
    const values = profile.familiar();
    const quoted = [
      ...values,
      ...(profile.closed ? [`${inner}${inner}*`] : []),
      ...(hasQuotedEmpty ? [''] : []),
    ];
    const choices = profile.closed ? [`${bare}*`] : [...values, marker, ''];
    if (quote && quoted.length > 0) choices.push(`${quote}(?:${quoted.join('|')})${quote}`);
    return `(?:${choices.join('|')})`;
  });
}

/**
 * Passes over the rows that would teach a survey nothing. An automaton made from the profiles checks such
 * rows several times faster than the scanner and the profiles do. Any other row is theirs.
 */
export class FamiliarRows implements Skimmer {
  rows = 0;
  private source = '';
  private table: Int32Array = new Int32Array();
  /** The header's line, while the table would take it. */
  private header?: Buffer;
  /** Rows to leave to the scanner before the next try. */
  private wait = FIRST_PAUSE;
  /** The latest `wait`. It grows while tries come to little. */
  private pause = 1;

  private constructor(
    private readonly columns: readonly Profiled[],
    private readonly dialect: Dialect,
    private readonly nullValue: string,
  ) {}

  /** `columns` are the survey's own, which go on changing. */
  static for(columns: readonly Profiled[], dialect: Dialect, nullValue = ''): FamiliarRows | undefined {
    const { delimiter, quote, trimStart, trimEnd } = dialect;
    const plain =
      PLAIN_MARK.test(delimiter) && (quote === '' || (PLAIN_MARK.test(quote) && quote !== delimiter));
    return plain && !trimStart && !trimEnd && columns.length <= MOST_COLUMNS
      ? new FamiliarRows(columns, dialect, nullValue)
      : undefined;
  }

  skim(bytes: Buffer, start: number, limit: number, ending: string): number {
    if (this.wait-- > 0) return start;
    this.learn(ending);
    const end = this.beforeHeader(bytes, start, limit);
    const before = this.rows;
    let at = this.walk(bytes, start, end, TRIAL_BYTES);
    if (at - start >= TRIAL_BYTES) {
      const taken = takeInLanes(this.table, bytes, at, end);
      this.rows += taken.rows;
      at = this.walk(bytes, taken.at, end, end);
    }
    const paid = at === end || this.rows - before >= WORTHWHILE_ROWS;
    this.pause = paid ? 1 : Math.min(this.pause * 2, LONGEST_PAUSE);
    this.wait = at === limit ? 0 : this.pause;
    return at;
  }

  /** Where the next repeat of the header starts, if it could pass for a row. It is left to the scanner. */
  private beforeHeader(bytes: Buffer, start: number, end: number): number {
    const found = this.header ? bytes.subarray(start, end).indexOf(this.header) : -1;
    return found < 0 ? end : Math.max(start, bytes.lastIndexOf(10, start + found) + 1);
  }

  private learn(ending: string): void {
    const { delimiter, comment, heading } = this.dialect;
    const patterns = fieldPatterns(this.columns, this.dialect, this.nullValue).map(
      (pattern, at) => pattern + exactly(at === this.columns.length - 1 ? ending : delimiter),
    );
    if (patterns.join('') === this.source) return;
    this.source = patterns.join('');
    const fields = patterns.map((pattern) => {
      const automaton = automata.get(pattern) ?? compileAutomaton(pattern);
      automata.set(pattern, automaton);
      return automaton;
    });
    this.table = rowTable(fields, delimiter.charCodeAt(0), comment?.charCodeAt(0));
    const header = heading && Buffer.from(heading.text + ending);
    const state = header?.reduce((from, byte) => this.table[from + byte] ?? STUCK, ROW_START);
    this.header = state === ROW_START ? header : undefined;
  }

  /** Takes rows one by one, until one is not familiar or they come to `enough` bytes. */
  private walk(bytes: Buffer, start: number, end: number, enough: number): number {
    const { table } = this;
    let taken = start;
    for (let at = start, state = ROW_START; at < end && state !== STUCK;) {
      state = table[state + (bytes[at++] ?? 0)] ?? STUCK;
      if (state !== ROW_START) continue;
      if (at - taken > LONGEST_ROW) break;
      taken = at;
      this.rows++;
      if (taken - start >= enough) break;
    }
    return taken;
  }
}
