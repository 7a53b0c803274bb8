import { quoted, suggestion } from '../../message-text.js';
import type { Fields } from '../records/record-value.js';
import { type JsonParser, JsonRefusal, JsonSyntaxError, MAX_DEPTH } from './parser.js';
import { LONGEST_TOKEN, type RecordFinder } from './record-finder.js';

/** How many keys of an object a message can suggest. */
const SHOWN_KEYS = 100;

/** An open object or array outside the records. */
interface Frame {
  closer: '}' | ']';
  /** The part of the path that is left at this place. It is '' in the array of records, and undefined off the path. */
  rest: string | undefined;
  /** Of an object on the path: the key that leads on, and some of the others. */
  leading?: string;
  others: string[];
}

function kindOf(first: string): string {
  const kinds: Record<string, string> = {
    '{': 'an object',
    '[': 'an array',
    '"': 'text',
    n: 'null',
    t: 'true',
    f: 'false',
  };
  return kinds[first] ?? 'a number';
}

/**
 * Finds the objects of the array at a path such as `data.items`, in each document of a file. All else is checked a
 * token at a time and forgotten. An array on the way stands for each of its elements, and a key may have dots itself.
 */
export class PathFinder implements RecordFinder {
  /** Rows of a document may have been taken before its fault shows, so it cannot be set aside whole. */
  readonly canReject = false;
  readonly advice = 'Split it where it is written, or set "recordsPath" to an array within it.';
  private readonly frames: Frame[] = [];
  private expects: 'item' | 'item-or-end' | 'value' | 'comma-or-end' = 'value';
  /** The `rest` of the next value. */
  private rest: string | undefined;

  constructor(private readonly path: string) {
    this.rest = path;
  }

  get isOpen(): boolean {
    return this.frames.length > 0;
  }

  step(parser: JsonParser, last: boolean): Fields | undefined {
    const [next, frame] = [parser.peek(), this.frames.at(-1)];
    if (!frame || this.expects === 'value') return this.value(parser, frame ? this.rest : this.path, last);
    if (next === frame.closer && this.expects === 'item') throw parser.trailingComma();
    if (next === frame.closer) return this.close(parser, frame);
    if (this.expects === 'comma-or-end') {
      if (next !== ',') throw parser.expected(`"," or "${frame.closer}"`);
      parser.at++;
      this.expects = 'item';
      return undefined;
    }
    if (frame.closer === '}') return this.key(parser, frame);
    if (frame.rest !== '') return this.value(parser, frame.rest, last);
    const start = parser.at;
    const record = next === '[' ? undefined : parser.value();
    if (!(record instanceof Map))
      throw this.refusal(`the array there holds ${kindOf(next)}, and each row must be an object.`, start);
    this.expects = 'comma-or-end';
    return record;
  }

  private key(parser: JsonParser, frame: Frame): undefined {
    const key = parser.key();
    const { rest } = frame;
    if (key === frame.leading)
      throw new JsonSyntaxError(`an object has the key ${quoted(key)} twice`, parser.at);
    const leads = rest !== undefined && frame.leading === undefined && `${rest}.`.startsWith(`${key}.`);
    if (leads) frame.leading = key;
    else if (rest !== undefined && frame.others.length < SHOWN_KEYS) frame.others.push(key);
    this.rest = leads ? rest.slice(key.length + 1) : undefined;
    this.expects = 'value';
    return undefined;
  }

  private value(parser: JsonParser, rest: string | undefined, last: boolean): undefined {
    const [first, start] = [parser.peek(), parser.at];
    if (first === '[' || (first === '{' && rest !== '')) {
      if (this.frames.length >= MAX_DEPTH) throw parser.tooDeep();
      this.frames.push({ closer: first === '[' ? ']' : '}', rest, others: [] });
      parser.at++;
      this.expects = 'item-or-end';
      return undefined;
    }
    if (first !== '{') parser.value();
    // A number may go on in the next chunk.
    if (!last && parser.at >= parser.text.length - LONGEST_TOKEN) throw parser.expected('more');
    if (rest === '') throw this.refusal(`the value there is ${kindOf(first)}, not an array.`, start);
    if (rest !== undefined)
      throw this.refusal(`${kindOf(first)} stands where an object with ${quoted(rest)} should.`, start);
    this.expects = 'comma-or-end';
    return undefined;
  }

  private close(parser: JsonParser, { closer, rest, leading, others }: Frame): undefined {
    if (closer === '}' && rest !== undefined && leading === undefined) {
      const [key = ''] = rest.split('.');
      throw this.refusal(
        `the object that ends here has no key ${quoted(key)}.${suggestion(key, others)}`,
        parser.at,
      );
    }
    this.frames.pop();
    parser.at++;
    this.expects = 'comma-or-end';
    return undefined;
  }

  private refusal(fault: string, offset: number): JsonRefusal {
    return new JsonRefusal(
      `"recordsPath" is ${quoted(this.path)}, but ${fault} Set it to the keys that lead to an array of objects, or leave it out.`,
      offset,
    );
  }
}
