// NumPy's and pandas's arrays, read from the state that they pickle.
import { LONG_DURATION, Unheld } from '../../engine/columnar/unheld.js';
import { periodRule, unknownPeriod } from '../binary/periods.js';
import { DURATION_INDEX } from '../binary/python-durations.js';
import { requireFewValues } from './limits.js';
import { type Py, PyObject, entryOf, listOf, shortName, unsupported } from './objects.js';

const NOT_A_TIME = -(2n ** 63n);
const NANOSECONDS: Record<string, bigint> = {
  ns: 1n,
  us: 1000n,
  ms: 10n ** 6n,
  s: 10n ** 9n,
  m: 60n * 10n ** 9n,
  h: 3600n * 10n ** 9n,
  D: 86_400n * 10n ** 9n,
};

/** A time as an object that holds its ISO text, so that it is told from a string. */
export function isoTime(value: bigint, unit: string, instant: boolean): Py {
  const factor = NANOSECONDS[unit];
  if (factor === undefined) throw new Unheld(`it has times in units of "${unit}"`);
  if (value === NOT_A_TIME) return null;
  const nanos = (((value * factor) % 10n ** 9n) + 10n ** 9n) % 10n ** 9n;
  const whole = new Date(Number((value * factor - nanos) / 10n ** 6n)).toISOString().slice(0, -5);
  const text =
    unit === 'D' ? whole.slice(0, -9) : `${whole}.${String(nanos).padStart(9, '0')}${instant ? 'Z' : ''}`;
  return new PyObject('lakestep.time', [text]);
}

/** A duration as a count of nanoseconds. */
export function duration(value: bigint, unit: string): Py {
  const factor = unit === 'W' ? 7n * 86_400n * 10n ** 9n : NANOSECONDS[unit];
  if (value === NOT_A_TIME) return null;
  if (factor === undefined) throw new Unheld(`it has durations in units of "${unit}"`);
  if (BigInt.asIntN(64, value * factor) !== value * factor) throw new Unheld(LONG_DURATION);
  return new PyObject('lakestep.duration', [value * factor]);
}

/** The start of each period, from a dtype such as `period[M]` and the periods' numbers. */
function periodStarts(dtype: string, numbers: Py[]): Py[] {
  const frequency = dtype.replace(/^period\[(.*)]$/, '$1');
  const rule = periodRule(frequency);
  if (!rule) throw new Unheld(unknownPeriod(frequency));
  return numbers.map((number) => {
    if (typeof number !== 'bigint' || number === NOT_A_TIME) return null;
    const count = number * BigInt(rule.step) + BigInt(rule.offset);
    if (rule.unit !== 'month') return isoTime(count, rule.unit === 'day' ? 'D' : 'us', false);
    return isoTime(BigInt(Date.UTC(1970, Number(count)) / 86_400_000), 'D', false);
  });
}

const NUMBERS: Record<string, (bytes: Buffer, at: number) => Py> = {
  b1: (bytes, at) => bytes[at] !== 0,
  i1: (bytes, at) => BigInt(bytes.readInt8(at)),
  i2: (bytes, at) => BigInt(bytes.readInt16LE(at)),
  i4: (bytes, at) => BigInt(bytes.readInt32LE(at)),
  i8: (bytes, at) => bytes.readBigInt64LE(at),
  u1: (bytes, at) => BigInt(bytes.readUInt8(at)),
  u2: (bytes, at) => BigInt(bytes.readUInt16LE(at)),
  u4: (bytes, at) => BigInt(bytes.readUInt32LE(at)),
  u8: (bytes, at) => bytes.readBigUInt64LE(at),
  f4: (bytes, at) => bytes.readFloatLE(at),
  f8: (bytes, at) => bytes.readDoubleLE(at),
};

/** The values in an array's bytes. An array of objects has them as a list already. */
export function numpyValues(dtype: Py | undefined, data: Py | undefined, instant = false): Py[] {
  if (Array.isArray(data)) return data;
  const [code, state] =
    dtype instanceof PyObject && typeof dtype.args[0] === 'string'
      ? [dtype.args[0], listOf(dtype.state)]
      : ['', []];
  const size = Number(code.slice(1)) * (code.startsWith('U') ? 4 : 1);
  const [unit, step = 1n] = listOf(listOf(state[8])[1]);
  const units = `${step === 1n ? '' : String(step)}${String(unit)}`;
  const readers: typeof NUMBERS = {
    ...NUMBERS,
    M8: (bytes, at) => isoTime(bytes.readBigInt64LE(at), units, instant),
    m8: (bytes, at) => duration(bytes.readBigInt64LE(at), units),
    U: (bytes, at) =>
      Array.from({ length: size / 4 }, (_, each) => String.fromCodePoint(bytes.readUInt32LE(at + each * 4)))
        .join('')
        .replace(/\0+$/, ''),
  };
  const read = readers[code.startsWith('U') ? 'U' : code];
  if (!read || !(size > 0) || state[1] === '>' || !Buffer.isBuffer(data))
    throw new Unheld(`it has a NumPy array of type "${code}", which is not read`);
  requireFewValues(data.length / size);
  return Array.from({ length: data.length / size }, (_, at) => read(data, at * size));
}

function shaped(values: Py[], shape: Py | undefined, byColumn: boolean): Py[][] {
  const [height = 1, width, deeper] = listOf(shape).map(Number);
  if (width === undefined) return [values];
  if (deeper !== undefined || height * width !== values.length || height > values.length + 20_000)
    throw new RangeError('it has an array of more than two dimensions');
  return Array.from({ length: height }, (_, row) =>
    Array.from({ length: width }, (_, at) => values[byColumn ? at * height + row : row * width + at] ?? null),
  );
}

/** pandas keeps text in pyarrow arrays when it has pyarrow. */
function arrowTexts(array: Py): Py[] {
  const [first] = array instanceof PyObject ? array.args : [];
  if (shortName(array) === 'pyarrow.chunked_array') return listOf(first).flatMap(arrowTexts);
  const [type, length, , offset, buffers] = listOf(first);
  const [valid, offsets, data] = listOf(buffers).map((buffer) =>
    buffer instanceof PyObject && Buffer.isBuffer(buffer.args[0]) ? buffer.args[0] : undefined,
  );
  const width =
    type instanceof PyObject ? ['string', 'large_string'].indexOf(String(type.args[0])) * 4 + 4 : 0;
  if (width === 0 || !offsets || Number(length) > offsets.length) throw unsupported(array);
  return Array.from({ length: Number(length) }, (_, row) => {
    const at = row + Number(offset);
    if (valid && !((valid.readUInt8(at >> 3) >> (at & 7)) & 1)) return null;
    return (
      data?.toString('utf8', offsets.readUInt32LE(at * width), offsets.readUInt32LE((at + 1) * width)) ?? ''
    );
  });
}

function picked(codes: Py | undefined, from: Py[]): Py[] {
  return arrayValues(codes)
    .flat()
    .map((code) => from[Number(code)] ?? null);
}

/** An array's rows: one for an array of one dimension. */
export function arrayValues(array: Py | undefined, instant = false): Py[][] {
  if (!(array instanceof PyObject)) throw unsupported(array);
  const { args, state } = array;
  const name = shortName(array);
  if (name === 'numpy._frombuffer')
    return shaped(
      numpyValues(args[1], args[0], instant),
      args[2],
      args[3] === 'F' || (args[3] === 'K' && listOf(args[4])[0] === 1n),
    );
  if (name === 'numpy._reconstruct') {
    const [, shape, dtype, byColumn, data] = listOf(state);
    // Objects are listed row by row whatever the array's order in memory.
    return shaped(numpyValues(dtype, data, instant), shape, byColumn === true && !Array.isArray(data));
  }
  if (name === 'pandas.__pyx_unpickle_NDArrayBacked') {
    const [dtype, values] = listOf(state);
    if (/Period/.test(shortName(args[0])))
      return [
        periodStarts(dtype instanceof PyObject ? String(dtype.args[0]) : '', arrayValues(values).flat()),
      ];
    if (shortName(dtype) !== 'pandas.CategoricalDtype' || !(dtype instanceof PyObject))
      return arrayValues(values, shortName(dtype) === 'pandas.DatetimeTZDtype');
    return [picked(values, indexOf(entryOf(dtype.state, 'categories')).levels[0] ?? [])];
  }
  if (entryOf(state, '_mask')) {
    const missing = arrayValues(entryOf(state, '_mask')).flat();
    return [
      arrayValues(entryOf(state, '_data'))
        .flat()
        .map((value, at) => (missing[at] ? null : value)),
    ];
  }
  if (name.startsWith('pandas.Arrow'))
    return [arrowTexts(entryOf(state, '_pa_array') ?? entryOf(state, '_data'))];
  throw unsupported(array);
}

/** An array as Python's `tolist` gives it. */
export function arrayItems(array: Py): Py[] {
  const rows = arrayValues(array);
  const { args = [], state } = array instanceof PyObject ? array : {};
  const shape = shortName(array) === 'numpy._frombuffer' ? args[2] : listOf(state)[1];
  return listOf(shape).length === 2 ? rows : rows.flat();
}

export function range([start, stop, step]: (Py | undefined)[]): bigint[] {
  const length = Math.ceil((Number(stop ?? -1) - Number(start)) / Number(step));
  requireFewValues(length);
  return Array.from({ length }, (_, at) => BigInt(Number(start) + at * Number(step)));
}

const INDEXES = ['pandas._new_Index', 'pandas._new_DatetimeIndex', 'pandas._new_PeriodIndex', DURATION_INDEX];

/** A pandas index: the labels and the name of each level. */
export function indexOf(index: Py | undefined): { levels: Py[][]; names: Py[] } {
  if (!(index instanceof PyObject) || !INDEXES.includes(shortName(index))) throw unsupported(index);
  const own = (key: string): Py => entryOf(index.args[1], key);
  if (own('levels')) {
    const items = (value: Py): Py[] =>
      value instanceof PyObject ? [...listOf(value.args[0]), ...value.items] : listOf(value);
    const levels = items(own('levels')).map((level, at) =>
      picked(items(own('codes'))[at], indexOf(level).levels[0] ?? []),
    );
    return { levels, names: items(own('names')) };
  }
  return {
    levels: [
      own('step') === null ? arrayValues(own('data')).flat() : range(['start', 'stop', 'step'].map(own)),
    ],
    names: [own('name')],
  };
}
