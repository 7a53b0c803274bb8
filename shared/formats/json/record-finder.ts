import type { Fields } from '../records/record-value.js';
import type { JsonParser } from './parser.js';

/** A fault this near to a chunk's end may be a token that the next chunk completes. */
export const LONGEST_TOKEN = 16;

/** Knows where it is in a file, from one chunk to the next. */
export interface RecordFinder {
  /** Takes the next record, or a token between records. If it throws, the finder stays as it was. */
  step(parser: JsonParser, last: boolean): Fields | undefined;
  /** Whether the file may not end here. */
  readonly isOpen: boolean;
  /** Whether a line that starts here can be rejected by itself. */
  readonly canReject: boolean;
  /** What to do about a record that is too large. */
  readonly advice: string;
}

/** Finds objects that are one a line, the elements of an array, or a single document. */
export class TopLevelFinder implements RecordFinder {
  readonly advice = 'If its rows are an array within it, set the option "recordsPath" to that array\'s key.';
  private state: 'outside' | 'array-start' | 'after-element' | 'after-comma' = 'outside';

  get isOpen(): boolean {
    return this.state !== 'outside';
  }

  get canReject(): boolean {
    return !this.isOpen;
  }

  step(parser: JsonParser): Fields | undefined {
    const [next, state] = [parser.peek(), this.state];
    const closes = next === ']' && (state === 'array-start' || state === 'after-element');
    if (closes || (next === '[' && state === 'outside') || (next === ',' && state === 'after-element')) {
      this.state = closes ? 'outside' : next === '[' ? 'array-start' : 'after-comma';
      parser.at++;
      return undefined;
    }
    if (state === 'after-element') throw parser.expected('"," or "]"');
    if (next === ']' && state === 'after-comma') throw parser.trailingComma();
    const record = next === '{' ? parser.value() : undefined;
    if (!(record instanceof Map)) throw parser.expected('an object, since each row is one,');
    if (state !== 'outside') this.state = 'after-element';
    return record;
  }
}
