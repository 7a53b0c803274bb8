import type { SourceFile } from '../format.js';
import { malformed } from '../malformed.js';
import { type ByteRange, parseInChunks } from '../text/chunks.js';
import { requireUtf8 } from '../text/encoding.js';
import { undoEscapes } from './backslashes.js';

const [LF, CR, SPACE, BACKSLASH] = [10, 13, 32, 92];
const MAX_COLUMNS = 20_000;
/** The longest row that loads in a function of 1 GB. */
export const MAX_ROW_BYTES = 32 << 20;

export interface Dialect {
  delimiter: string;
  /** Empty when nothing is quoted. */
  quote: string;
  escape: string;
  comment?: string;
  /** Where the table starts, below a title or a `sep=` line. */
  start?: { offset: number; line: number };
  /** Where the table ends, above a footer. */
  end?: number;
  /** The header, by which its repeats are known. */
  heading?: { cells: string[]; text: string };
  /** How many rows under the header belong to it. */
  subheadings?: number;
  /** The columns of a table that has no row of names. */
  names?: string[];
  /** Whether spaces before, and after, a field are no part of it. */
  trimStart?: boolean;
  trimEnd?: boolean;
  /** The fields of a row, where the first line does not show it: that is empty, or alone in how it ends. */
  rowWidth?: number;
  skipEmptyRows?: boolean;
  padShortRows?: boolean;
  /** Whether a quote that is not doubled may stand inside a quoted field of one line. */
  looseQuotes?: boolean;
  /** Whether a backslash escapes the next character, outside quotes too. */
  backslashes?: boolean;
  /** How the file's own format spells NULL. */
  nullMark?: string;
  /** Beside `nullMark`, whether an empty field is the empty string. */
  keepsEmpty?: boolean;
}

/** Takes rows off the scanner's hands. Each is one line that ends in `ending`, and is under 64 KB. */
export interface Skimmer {
  /** How many it has taken. */
  readonly rows: number;
  /** Returns where the rows that it takes from `start` on end. */
  skim(bytes: Buffer, start: number, end: number, ending: string): number;
}

/**
 * Splits CSV into rows, as positions in a buffer. One instance is the current row: `onRow` reads it
 * and keeps nothing of it.
 */
export class CsvScanner {
  bytes: Buffer = Buffer.alloc(0);
  /** The line on which the row starts. */
  line = 1;
  width = 0;
  /** Each field's text lies from `starts[i]` to `ends[i]`, inside its quotes if it has any. */
  readonly starts = new Int32Array(MAX_COLUMNS);
  readonly ends = new Int32Array(MAX_COLUMNS);
  readonly quoted = new Uint8Array(MAX_COLUMNS);
  /** Whether the file has anything that the engine's own CSV reader might take differently. */
  irregular = false;
  /** Skimmed rows, which are short, do not count. */
  longestRow = 0;
  /** Counted by the visitor that skips them. */
  emptyRows = 0;
  repeatedHeaders = 0;
  /** Line breaks inside the current row. */
  breaks = 0;
  rowStart = 0;
  rowEnd = 0;
  onComment?: () => void;
  /** Sees the whole lines of each chunk. */
  onLines?: (bytes: Buffer) => void;
  /** Takes a row with text after a closing quote. Unless it throws, the scan goes on at the next line. */
  onFault?: (reason: string, advice: string) => void;
  /** Whether some quoted field holds a line break. */
  multiline = false;
  /** The sum of the bytes that ended the last row. */
  lineEnding = 0;
  /** Ends the scan of a chunk after the current row. */
  stopped = false;
  /** Is offered the rest of the chunk before each row. */
  skimmer?: Skimmer;

  private readonly delimiter: number;
  private readonly quote: number;
  private readonly escape: number;
  private readonly comment: number;
  private readonly backslash: number;
  private readonly trimStart: boolean;
  private readonly trimEnd: boolean;
  /** 1 for the bytes at which an unquoted field needs a closer look. */
  private readonly stops = new Uint8Array(256);
  /** The field of the current row that has text after its closing quote, counted from 1. */
  private broken = 0;

  constructor(
    private readonly file: SourceFile,
    readonly dialect: Dialect,
  ) {
    const code = (character = ''): number => (character === '' ? -1 : character.charCodeAt(0));
    this.delimiter = code(dialect.delimiter);
    this.quote = code(dialect.quote);
    this.escape = code(dialect.escape);
    this.comment = code(dialect.comment);
    this.backslash = dialect.backslashes ? BACKSLASH : -1;
    for (const stop of [this.delimiter, this.quote, this.backslash, LF, CR, 0])
      if (stop >= 0) this.stops[stop] = 1;
    const {
      start,
      end,
      trimStart = false,
      trimEnd = false,
      rowWidth,
      names,
      subheadings,
      nullMark,
    } = dialect;
    this.trimStart = trimStart;
    this.trimEnd = trimEnd;
    this.irregular =
      this.escape !== this.quote ||
      end !== undefined ||
      [start, trimStart, trimEnd, rowWidth, names, subheadings, nullMark].some(Boolean);
    this.line = start?.line ?? 1;
  }

  text(field: number): string {
    const raw = this.bytes.toString('utf8', this.starts[field], this.ends[field]);
    const { quote, escape, backslashes } = this.dialect;
    if (backslashes) return undoEscapes(raw);
    if (!this.quoted[field] || !raw.includes(escape)) return raw;
    if (escape === quote) return raw.replaceAll(quote + quote, quote);
    return raw
      .split(escape + escape)
      .map((part) => part.replaceAll(escape + quote, quote))
      .join(escape);
  }

  /** The row as it stands in the file. */
  raw(): string {
    return this.bytes.toString('utf8', this.rowStart, this.rowEnd);
  }

  texts(): string[] {
    return Array.from({ length: this.width }, (_, field) => this.text(field));
  }

  async scan(onRow: () => void, range?: ByteRange): Promise<void> {
    const { start = 0, end = Infinity } = range ?? {};
    const from = Math.max(start, this.dialect.start?.offset ?? 0);
    const own = { start: from, end: Math.max(from, Math.min(end, this.dialect.end ?? Infinity)) };
    const tooLong = (): Error =>
      this.fail(
        `the row is over ${MAX_ROW_BYTES >> 20} MB long. Is a quote left open? If not, split the row or leave its long value out of the file.`,
      );
    await parseInChunks(
      this.file.path,
      (bytes, last) => this.scanChunk(bytes, last, onRow),
      tooLong,
      own,
      MAX_ROW_BYTES,
    );
  }

  /** Scans the whole rows in `bytes`, and returns where they end. */
  scanChunk(bytes: Buffer, last: boolean, onRow: () => void): number {
    // A final CR may be half of a CRLF, so it waits for the next chunk.
    const lines = bytes.lastIndexOf(LF) + 1;
    const end = last ? bytes.length : lines + bytes.subarray(lines, -1).lastIndexOf(CR) + 1;
    this.bytes = bytes;
    requireUtf8(bytes.subarray(0, end), this.file.uri, this.line);
    this.onLines?.(bytes.subarray(0, end));
    let at = 0;
    while (at < end && !this.stopped) {
      if (this.skimmer && this.lineEnding !== CR) {
        const { rows } = this.skimmer;
        at = this.skimmer.skim(bytes, at, end, this.lineEnding === LF ? '\n' : '\r\n');
        this.line += this.skimmer.rows - rows;
        if (at === end) break;
      }
      const isComment = bytes[at] === this.comment;
      let next = isComment ? lineEnd(bytes, at, end) : this.fields(bytes, at, end, last);
      if (next < 0) break;
      this.rowStart = at;
      this.rowEnd = next;
      if (next < end) {
        const ending = bytes[next] === CR && bytes[next + 1] === LF ? CR + LF : (bytes[next] ?? 0);
        next += ending === CR + LF ? 2 : 1;
        // The engine takes a file's first line break for its line ending, even one inside quotes.
        if (ending !== this.lineEnding)
          this.irregular ||= this.lineEnding !== 0 || ending === CR || this.multiline;
        this.lineEnding = ending;
      } else if (this.lineEnding === 0) this.irregular ||= this.multiline;
      if (next - at > this.longestRow) this.longestRow = next - at;
      if (isComment) {
        this.irregular = true;
        this.onComment?.();
      } else if (this.broken === 0) onRow();
      else
        this.onFault?.(
          `field ${this.broken} has text after its closing quote.`,
          'Double each quote inside a field, set the option "escape", or set quote: "" if quotes are plain text.',
        );
      this.line += isComment ? 1 : this.breaks + 1;
      at = next;
    }
    return at;
  }

  /** Finds one row's fields. Returns where its line ending starts, or -1 if the row goes on past `end`. */
  private fields(bytes: Buffer, start: number, end: number, last: boolean): number {
    const { starts, ends, quoted, stops, delimiter, quote, backslash, trimStart, trimEnd } = this;
    const { looseQuotes } = this.dialect;
    this.breaks = 0;
    this.broken = 0;
    let at = start;
    for (let field = 0; field < MAX_COLUMNS; field++) {
      if (trimStart) while (at < end && bytes[at] === SPACE) at++;
      let close = 0;
      if (at < end && bytes[at] === quote) {
        const { breaks } = this;
        close = this.closingQuote(bytes, at + 1, end);
        if (close < 0 && last)
          throw this.fail(
            'a quote is opened and never closed. If the file is cut off, upload it again. If quotes are plain text in it, set the option quote: "".',
          );
        if (close < 0) return -1;
        if (looseQuotes && !this.endsField(bytes, close + 1, end)) {
          this.breaks = breaks;
          this.irregular = true;
          close = this.looseClosingQuote(bytes, at + 1, end);
        }
      }
      if (close > 0) {
        starts[field] = at + 1;
        ends[field] = close;
        quoted[field] = 1;
        at = close + 1;
        for (; at < end && bytes[at] === SPACE && delimiter !== SPACE; at++) this.irregular = true;
        if (at < end && bytes[at] !== delimiter && bytes[at] !== LF && bytes[at] !== CR) {
          this.broken = field + 1;
          return lineEnd(bytes, at, end);
        }
      } else {
        starts[field] = at;
        for (;;) {
          while (at < end && stops[bytes[at] ?? 0] === 0) at++;
          const byte = bytes[at];
          if (at === end || byte === delimiter || (byte !== quote && byte !== 0 && byte !== backslash)) break;
          this.irregular = true;
          at++;
          if (byte !== backslash || at === end) continue;
          if (bytes[at++] === LF) {
            this.breaks++;
            this.multiline = true;
          }
          if (at === end && !last) return -1;
        }
        let stop = at;
        if (trimEnd) while (stop > (starts[field] ?? 0) && bytes[stop - 1] === SPACE) stop--;
        ends[field] = stop;
        quoted[field] = 0;
      }
      if (at === end || bytes[at] !== delimiter) {
        this.width = field + 1;
        return at;
      }
      at++;
    }
    throw this.fail(
      `the row has over ${MAX_COLUMNS} fields. Set the option "delimiter", or "format: text" for a row a line.`,
    );
  }

  private endsField(bytes: Buffer, start: number, end: number): boolean {
    let at = start;
    while (at < end && bytes[at] === SPACE && this.delimiter !== SPACE) at++;
    return at === end || bytes[at] === this.delimiter || bytes[at] === LF || bytes[at] === CR;
  }

  /** The first quote on this line that ends a field. 0 if another field opens first, so that this one is not quoted at all. */
  private looseClosingQuote(bytes: Buffer, start: number, end: number): number {
    for (let at = start, stop = lineEnd(bytes, start, end); at < stop; at++) {
      if (bytes[at] !== this.quote) continue;
      if (bytes[at - 1] === this.delimiter) return 0;
      if (at + 1 === stop || (bytes[at + 1] === this.delimiter && bytes[at + 2] !== SPACE)) return at;
    }
    return 0;
  }

  private closingQuote(bytes: Buffer, start: number, end: number): number {
    const { quote, escape } = this;
    for (let at = start; at < end; at++) {
      const byte = bytes[at];
      if (byte === escape && at + 1 < end && (bytes[at + 1] === quote || bytes[at + 1] === escape)) at++;
      else if (byte === quote) return at;
      else if (byte === LF || (byte === CR && bytes[at + 1] !== LF)) {
        this.breaks++;
        this.multiline = true;
      }
    }
    return -1;
  }

  private fail(reason: string): Error {
    return malformed(this.file.uri, this.line, reason);
  }
}

function lineEnd(bytes: Buffer, start: number, end: number): number {
  let at = start;
  while (at < end && bytes[at] !== LF && bytes[at] !== CR) at++;
  return at;
}
