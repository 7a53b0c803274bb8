// Pickle's stack machine, protocols 0 to 5. Where Python would import or call, this only notes what was asked for.
import { isUtf8 } from 'node:buffer';
import type { ByteReader } from '../binary/byte-reader.js';
import { type Py, PyObject } from './objects.js';

const MAX_INTEGER_BYTES = 1024;
const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

function line(input: ByteReader): string {
  let text = '';
  for (let byte = input.byte(); byte !== 10; byte = input.byte()) text += String.fromCharCode(byte);
  return text;
}

function integer(input: ByteReader, size: number): bigint {
  if (size > MAX_INTEGER_BYTES) throw new RangeError('an integer is too long');
  return BigInt.asIntN(size * 8, BigInt(`0x0${Buffer.from(input.take(size)).reverse().toString('hex')}`));
}

const sized = (input: ByteReader, bytes: number): Buffer =>
  input.take(Number(BigInt.asUintN(bytes * 8, integer(input, bytes))));
const spelt = (text: string): bigint => BigInt(text.length > MAX_INTEGER_BYTES ? NaN : text);
/** Python 2 has one type for text and bytes. */
const oldString = (bytes: Buffer): Py => (isUtf8(bytes) ? bytes.toString() : bytes);

/** The opcodes that push one value, and touch nothing else. */
const VALUES: Record<string, (input: ByteReader) => Py> = {
  N: () => null,
  '\x88': () => true,
  '\x89': () => false,
  I: (input) => ((text) => (text === '00' || text === '01' ? text === '01' : spelt(text)))(line(input)),
  L: (input) => spelt(line(input).replace(/L$/, '')),
  J: (input) => BigInt(input.take(4).readInt32LE()),
  K: (input) => BigInt(input.byte()),
  M: (input) => BigInt(input.take(2).readUInt16LE()),
  '\x8a': (input) => integer(input, input.byte()),
  '\x8b': (input) => integer(input, input.take(4).readUInt32LE()),
  F: (input) => Number(line(input).replace('inf', 'Infinity')),
  G: (input) => input.take(8).readDoubleBE(),
  S: (input) =>
    oldString(
      Buffer.from(
        line(input)
          .slice(1, -1)
          .replace(/\\(?:x(..)|(.))/g, (_, hex?: string, other = '') =>
            hex ? String.fromCharCode(parseInt(hex, 16)) : (ESCAPES[other] ?? other),
          ),
        'latin1',
      ),
    ),
  T: (input) => oldString(sized(input, 4)),
  U: (input) => oldString(input.take(input.byte())),
  V: (input) =>
    line(input).replace(/\\u[\da-f]{4}|\\U[\da-f]{8}/g, (code) =>
      String.fromCodePoint(parseInt(code.slice(2), 16)),
    ),
  '\x8c': (input) => utf8.decode(input.take(input.byte())),
  X: (input) => utf8.decode(sized(input, 4)),
  '\x8d': (input) => utf8.decode(sized(input, 8)),
  C: (input) => input.take(input.byte()),
  B: (input) => sized(input, 4),
  '\x8e': (input) => sized(input, 8),
  '\x96': (input) => sized(input, 8),
  ']': () => [],
  ')': () => [],
  '\x8f': () => [],
  '}': () => new Map(),
  c: (input) => new PyObject(`${line(input)}.${line(input)}`),
};

function append(target: Py, items: Py[]): void {
  const list = target instanceof PyObject ? target.items : target;
  if (!Array.isArray(list)) throw new RangeError('it appends to what is no list');
  for (const item of items) list.push(item);
}

function assign(target: Py, items: Py[]): Py {
  const dict = target instanceof PyObject ? target.entries : target;
  if (!(dict instanceof Map)) throw new RangeError('it sets a key of what is no dict');
  for (let at = 0; at + 1 < items.length; at += 2) dict.set(items[at] ?? null, items[at + 1] ?? null);
  return target;
}

function called([callable, args]: Py[]): Py {
  if (!(callable instanceof PyObject) || !Array.isArray(args))
    throw new RangeError('it calls what is no function');
  // Protocols before 3 have no opcode for bytes.
  if (callable.name === '_codecs.encode' && typeof args[0] === 'string')
    return Buffer.from(args[0], 'latin1');
  if (/^(builtins|__builtin__)\.byte(s|array)$/.test(callable.name)) return args[0] ?? Buffer.alloc(0);
  // Protocols before 2 make an instance this way.
  if (/^copy_?reg\._reconstructor$/.test(callable.name) && args[0] instanceof PyObject)
    return new PyObject(args[0].name);
  const [owner] = callable.name.endsWith('.getattr') ? callable.args : [];
  return new PyObject((owner instanceof PyObject ? owner : callable).name, args);
}

/** The next pickled value. */
export function unpickle(input: ByteReader): Py {
  const stack: Py[] = [];
  const marks: number[] = [];
  const memo = new Map<number, Py>();
  const top = (): Py => {
    if (stack.length === 0) throw new RangeError('its stack runs empty');
    return stack.at(-1) ?? null;
  };
  const pop = (count: number): Py[] => {
    if (!(count >= 0 && count <= stack.length)) throw new RangeError('its stack runs empty');
    return stack.splice(stack.length - count);
  };
  const marked = (): Py[] => pop(stack.length - (marks.pop() ?? NaN));
  const recall = (id: number): void => {
    if (!memo.has(id)) throw new RangeError('it refers to a value that it has not stored');
    stack.push(memo.get(id) ?? null);
  };
  const onto = (add: typeof append, items: Py[]): void => add(top(), items);
  const steps: Record<string, () => unknown> = {
    '\x80': () => input.byte(),
    '\x95': () => input.take(8),
    '\x98': () => top(),
    '(': () => marks.push(stack.length),
    '0': () => (marks.at(-1) === stack.length ? marks.pop() : pop(1)),
    '1': marked,
    '2': () => stack.push(top()),
    t: () => stack.push(marked()),
    l: () => stack.push(marked()),
    '\x91': () => stack.push(marked()),
    d: () => stack.push(assign(new Map(), marked())),
    '\x85': () => stack.push(pop(1)),
    '\x86': () => stack.push(pop(2)),
    '\x87': () => stack.push(pop(3)),
    a: () => onto(append, pop(1)),
    e: () => onto(append, marked()),
    '\x90': () => onto(append, marked()),
    s: () => onto(assign, pop(2)),
    u: () => onto(assign, marked()),
    p: () => memo.set(Number(line(input)), top()),
    q: () => memo.set(input.byte(), top()),
    r: () => memo.set(input.take(4).readUInt32LE(), top()),
    '\x94': () => memo.set(memo.size, top()),
    g: () => recall(Number(line(input))),
    h: () => recall(input.byte()),
    j: () => recall(input.take(4).readUInt32LE()),
    '\x93': () =>
      stack.push(
        new PyObject(
          pop(2)
            .map((part) => (typeof part === 'string' ? part : '?'))
            .join('.'),
        ),
      ),
    R: () => stack.push(called(pop(2))),
    '\x81': () => stack.push(called(pop(2))),
    '\x92': () => stack.push(called(pop(3))),
    b() {
      const [[state = null], target] = [pop(1), top()];
      if (target instanceof PyObject) target.state = state;
    },
  };
  for (;;) {
    const code = String.fromCharCode(input.byte());
    if (code === '.') return top();
    const [value, step] = [VALUES[code], steps[code]];
    if (value) stack.push(value(input));
    else if (step) step();
    else throw new RangeError(`it has opcode 0x${code.charCodeAt(0).toString(16)}, which holds no data`);
  }
}
