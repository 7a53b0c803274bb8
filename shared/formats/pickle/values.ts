// Python's, NumPy's and pandas's scalars as record values.
import { Unheld } from '../../engine/columnar/unheld.js';
import { PANDAS_DURATION, PYTHON_DURATION } from '../binary/python-durations.js';
import { Zone } from '../binary/zone.js';
import { type Fields, type RecordValue, Spelt } from '../records/record-value.js';
import { arrayItems, duration, isoTime, numpyValues } from './arrays.js';
import { type Py, PyObject, UNHELD, dictOf, entryOf, listOf, shortName, unsupported } from './objects.js';

const MAX_DEPTH = 100;
const DAY_SECONDS = 86_400;
const zones = new Map<string, Zone>();

/** Bytes, whose text is base64. */
export class Bytes extends Spelt {}
/** A `decimal.Decimal`. */
export class Exact extends Spelt {}
/** A count of nanoseconds. */
export class Duration extends Spelt {}

const whole = (value: Py | undefined): bigint => (typeof value === 'bigint' ? value : 0n);
const two = (value: number | undefined): string => String(value).padStart(2, '0');

function seconds(span: Py | undefined): number {
  const [days, rest] = span instanceof PyObject ? span.args : [];
  return Number(days) * DAY_SECONDS + Number(rest);
}

/** Seconds ahead of UTC of a wall-clock time. `fold` picks the second of two that read the same. */
function offsetOf(zone: PyObject, wall: number, fold: boolean): number {
  const [first, second] = zone.args;
  if (zone.name === 'datetime.timezone') return seconds(first);
  if (/^pytz\._?UTC$|\.tzutc$/.test(zone.name)) return 0;
  if (zone.name === 'pytz._p' && second !== undefined) return Number(second);
  if (zone.name === 'pytz.FixedOffset') return Number(first) * 60;
  if (!zone.name.endsWith('ZoneInfo') || typeof first !== 'string') throw unsupported(zone);
  const named = zones.get(first) ?? new Zone(first);
  zones.set(first, named);
  const [before, after] = [named.offset(wall - DAY_SECONDS), named.offset(wall + DAY_SECONDS)];
  const [preferred, other] = fold ? [after, before] : [before, after];
  return named.offset(wall - preferred) !== preferred && named.offset(wall - other) === other
    ? other
    : preferred;
}

function clock(bytes: Buffer): string {
  return `${two(bytes.readUInt8(0) & 127)}:${two(bytes[1])}:${two(bytes[2])}.${String(bytes.readUIntBE(3, 3)).padStart(6, '0')}`;
}

function dateTime({ args: [state, zone] }: PyObject): string {
  const bytes = Buffer.isBuffer(state) ? state : Buffer.from(String(state));
  const date = `${String(bytes.readUInt16BE(0)).padStart(4, '0')}-${two(bytes.readUInt8(2) & 127)}-${two(bytes[3])}`;
  if (bytes.length === 4) return date;
  const local = `${date}T${clock(bytes.subarray(4))}`;
  if (!(zone instanceof PyObject)) return local;
  const wall = Date.parse(`${local.slice(0, 19)}Z`) / 1000;
  return `${new Date((wall - offsetOf(zone, wall, bytes.readUInt8(2) > 127)) * 1000).toISOString().slice(0, 19)}${local.slice(19)}Z`;
}

/** Turns unpickled values into record values, within a budget: shared references can make a small file vast. */
export class Converter {
  constructor(private budget: number) {}

  value(value: Py, depth = 0): RecordValue {
    if (depth > MAX_DEPTH)
      throw new RangeError(`its values are nested deeper than ${MAX_DEPTH} levels, or contain themselves`);
    if (--this.budget < 0) throw new RangeError('its shared values expand to too many');
    if (value === null || typeof value === 'boolean' || typeof value === 'string') return value;
    if (typeof value === 'bigint') return new Spelt(String(value), true);
    if (typeof value === 'number')
      return new Spelt(Object.is(value, -0) ? '-0.0' : String(value).replace(/^-?\d+$/, '$&.0'), true);
    if (Buffer.isBuffer(value)) return new Bytes(value.toString('base64'), false);
    if (Array.isArray(value)) return value.map((item) => this.value(item, depth + 1));
    if (value instanceof PyObject) return this.object(value, depth + 1);
    const fields = new Map(
      [...value].map(([key, item]) => [this.name(key, depth + 1), this.value(item, depth + 1)]),
    );
    if (fields.size < value.size) throw new RangeError('two keys of a dict are the same as text');
    return fields;
  }

  /** A row. A field that cannot be held is null, and is noted in `unheld` with the reason. */
  record(row: Map<Py, Py>, unheld: (name: string, reason: string) => void): Fields {
    const fields: Fields = new Map();
    for (const [key, item] of row) {
      const name = this.name(key, 1);
      try {
        fields.set(name, this.value(item, 1));
      } catch (error) {
        if (!(error instanceof Unheld)) throw error;
        fields.set(name, null);
        unheld(name, error.message);
      }
    }
    if (fields.size < row.size) throw new RangeError('two keys of a dict are the same as text');
    return fields;
  }

  /** A key or label as text. The levels of a tuple are joined by "_". */
  name(key: Py, depth = 0): string {
    const text = (value: RecordValue): string =>
      Array.isArray(value) ? value.map(text).join('_') : value instanceof Spelt ? value.text : String(value);
    return text(this.value(key, depth));
  }

  private object(object: PyObject, depth: number): RecordValue {
    const [first = null, second = null] = object.args;
    switch (shortName(object)) {
      case 'pandas.NA':
      case 'pandas.NaT':
      case 'pandas.__nat_unpickle':
      case 'pandas._nat_unpickle':
        return null;
      case 'lakestep.time':
        return new Spelt(String(first), false);
      case 'datetime.date':
      case 'datetime.datetime':
        return new Spelt(dateTime(object), false);
      case 'datetime.time':
        if (!Buffer.isBuffer(first) || second !== null) throw unsupported(object);
        return clock(first);
      case 'pandas._unpickle_timestamp': {
        const unit = ['s', 'ms', 'us'][Number(object.args[3]) - 7] ?? 'ns';
        return this.value(isoTime(whole(first), unit, object.args[2] instanceof PyObject), depth);
      }
      case 'lakestep.duration':
        return new Duration(String(whole(first)), true);
      case PANDAS_DURATION:
        return this.value(duration(whole(first), ['s', 'ms', 'us'][Number(second) - 7] ?? 'ns'));
      case PYTHON_DURATION:
        return this.value(
          duration((whole(first) * 86_400n + whole(second)) * 10n ** 6n + whole(object.args[2]), 'us'),
        );
      case UNHELD:
        throw new Unheld(String(first));
      case 'decimal.Decimal':
        return new Exact(this.name(first, depth), true);
      case 'uuid.UUID':
        return BigInt(this.name(entryOf(object.state, 'int'), depth))
          .toString(16)
          .padStart(32, '0')
          .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
      case 'builtins.set':
      case 'builtins.frozenset':
        return this.value(listOf(first), depth);
      case 'numpy.scalar':
        return this.value(numpyValues(first, second)[0] ?? null, depth);
      default:
        return this.value(dictOf(object) ?? arrayItems(object), depth);
    }
  }
}
