import { counted, quoted } from '../../message-text.js';
import { MAX_RECORD_ITEMS, MAX_RECORD_VALUES } from '../records/record-limits.js';
import { Deferred, type Fields, type RecordValue, Spelt, resolved } from '../records/record-value.js';

export const MAX_DEPTH = 100;
/** Past this many characters of one value, its small parts are parsed again for each use. */
const HELD_CHARS = 1 << 18;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|NaN|-?Infinity/y;
const WORDS = { t: ['true', true], f: ['false', false], n: ['null', null] } as const;

/** A fault at an offset of the text. The caller knows the file and line. */
export class JsonSyntaxError extends Error {
  constructor(
    message: string,
    readonly offset: number,
    /** Whether the message says what to do. */
    readonly advises = false,
  ) {
    super(message);
  }
}

/** Valid JSON that cannot be read. The message is whole sentences, with advice. */
export class JsonRefusal extends JsonSyntaxError {
  override readonly advises = true;
}

export class JsonTooLarge extends JsonSyntaxError {}

class Unparsed extends Deferred {
  constructor(
    private readonly text: string,
    private readonly at: number,
  ) {
    super();
  }

  make(): ReturnType<Deferred['make']> {
    const parser = new JsonParser(this.text);
    parser.at = this.at;
    return resolved(parser.value());
  }
}

/** A JSON parser that keeps numbers as text and refuses repeated keys; `JSON.parse` would lose data on both. */
export class JsonParser {
  at = 0;
  /** Where the outermost value starts, how many scalars it has so far, and how many items are held for it. */
  private start = 0;
  private scalars = 0;
  private items = 0;

  constructor(readonly text: string) {}

  /** Skips white space, and returns the character there, or '' at the end. */
  peek(): string {
    let code = this.text.charCodeAt(this.at);
    while (code === 32 || code === 10 || code === 13 || code === 9) code = this.text.charCodeAt(++this.at);
    return this.text.charAt(this.at);
  }

  value(depth = 0): RecordValue {
    if (depth > MAX_DEPTH) throw this.tooDeep();
    const first = this.peek();
    if (depth === 0) {
      this.start = this.at;
      this.scalars = this.items = 0;
    }
    if (first === '{') return this.object(depth + 1);
    if (first === '[') return this.array(depth + 1);
    if (++this.scalars > MAX_RECORD_VALUES)
      throw new JsonTooLarge(`one record has over ${counted(MAX_RECORD_VALUES, 'value')}`, this.at);
    if (first === '"') return this.string();
    if (first === 't' || first === 'f' || first === 'n') {
      const [word, value] = WORDS[first];
      if (!this.text.startsWith(word, this.at)) throw this.expected('a value');
      this.at += word.length;
      return value;
    }
    NUMBER.lastIndex = this.at;
    if (!NUMBER.test(this.text)) throw this.expected('a value');
    const number = new Spelt(this.text.slice(this.at, NUMBER.lastIndex), true);
    this.at = NUMBER.lastIndex;
    return number;
  }

  /** An object's key, and the colon after it. */
  key(): string {
    if (this.peek() !== '"') throw this.expected('a key in double quotes');
    const key = this.string();
    if (!this.accept(':')) throw this.expected('":"');
    return key;
  }

  trailingComma(): JsonSyntaxError {
    return new JsonSyntaxError(`"${this.peek()}" follows a comma. Remove the comma before it`, this.at, true);
  }

  tooDeep(): JsonSyntaxError {
    return new JsonSyntaxError(`values are nested deeper than ${MAX_DEPTH} levels`, this.at);
  }

  expected(what: string): JsonSyntaxError {
    const found = this.text.slice(this.at, this.at + 20).split(/[\r\n]/)[0];
    const cause = this.likelyCause();
    return new JsonSyntaxError(
      `expected ${what} but found ${found ? quoted(found) : 'the end'}${cause}`,
      this.at,
      cause !== '',
    );
  }

  /** What people leave in JSON that they edit or paste. */
  private likelyCause(): string {
    const rest = this.text.slice(this.at, this.at + 3);
    if (rest === '```') return '. Remove the Markdown code fence';
    if (/^(\/[/*]|#)/.test(rest)) return '. JSON has no comments';
    const trailing = /^[\]}]/.test(rest) && this.text.slice(0, this.at).trimEnd().endsWith(',');
    return trailing ? '. Remove the comma before it' : '';
  }

  /** A value in an object or an array. */
  private part(depth: number): RecordValue {
    const { at, items } = this;
    const value = this.value(depth);
    if (at - this.start <= HELD_CHARS) return value;
    const defers = this.at - at < HELD_CHARS;
    this.items = (defers ? items : this.items) + 1;
    if (this.items > MAX_RECORD_ITEMS)
      throw new JsonTooLarge(
        `one record has over ${counted(MAX_RECORD_ITEMS, 'item')} in its large lists and objects`,
        at,
      );
    return defers && typeof value === 'object' && value !== null ? new Unparsed(this.text, at) : value;
  }

  private accept(character: string): boolean {
    const found = this.peek() === character;
    if (found) this.at++;
    return found;
  }

  private object(depth: number): Fields {
    const fields: Fields = new Map();
    this.at++;
    if (this.accept('}')) return fields;
    do {
      const key = this.key();
      if (this.at - this.start > HELD_CHARS) this.items++;
      const { at } = this;
      const { size } = fields;
      if (fields.set(key, this.part(depth)).size === size)
        throw new JsonSyntaxError(`an object has the key ${quoted(key)} twice`, at);
    } while (this.accept(','));
    if (!this.accept('}')) throw this.expected('"," or "}"');
    return fields;
  }

  private array(depth: number): RecordValue[] {
    const items: RecordValue[] = [];
    this.at++;
    if (this.accept(']')) return items;
    do items.push(this.part(depth));
    while (this.accept(','));
    if (!this.accept(']')) throw this.expected('"," or "]"');
    return items;
  }

  private string(): string {
    const { text } = this;
    const start = this.at;
    let escaped = false;
    for (this.at++; this.at < text.length; this.at++) {
      const code = text.charCodeAt(this.at);
      if (code === 34) return escaped ? this.unescape(start) : text.slice(start + 1, this.at++);
      if (code < 32) break;
      if (code === 92) {
        escaped = true;
        this.at++;
      }
    }
    throw this.expected('a closing quote');
  }

  private unescape(start: number): string {
    let value: string;
    try {
      value = JSON.parse(this.text.slice(start, ++this.at));
    } catch {
      throw new JsonSyntaxError('a string has a backslash that starts no valid escape', start);
    }
    if (/\p{Surrogate}/u.test(value))
      throw new JsonSyntaxError('a string has half of a surrogate pair', start);
    return value;
  }
}

/** Parses a text that holds exactly one value. */
export function parseJson(text: string): RecordValue {
  const parser = new JsonParser(text);
  const value = parser.value();
  if (parser.peek() !== '') throw parser.expected('the end');
  return value;
}
