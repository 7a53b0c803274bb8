import { isDeepStrictEqual } from 'node:util';
import { arrayItems, arrayValues, indexOf, range } from './arrays.js';
import { requireFewValues } from './limits.js';
import {
  type Py,
  PyObject,
  dictOf,
  entryOf,
  listOf,
  shortName,
  unlessUnheld,
  unsupported,
} from './objects.js';

type Row = Map<Py, Py>;
/** In place of its values, a column may have one stand-in for them all. */
type Columns = [name: Py, values: Py[] | PyObject][];

/** An index becomes columns, unless it only numbers the rows or repeats a column. As in pandas, NaN is a missing value. */
function frameColumns(frame: PyObject): Columns {
  const manager = entryOf(frame.state, '_mgr');
  if (!(manager instanceof PyObject) || manager.args.length < 2)
    throw new RangeError('its frame is from a pandas before 1.3');
  const axes = listOf(manager.args[1]);
  const labels = indexOf(axes[0]);
  const found = unlessUnheld(() => indexOf(axes[1]));
  const index = found instanceof PyObject ? undefined : found;
  const columns: Columns = (labels.levels[0] ?? []).map((_, at) => [
    labels.levels.map((level) => level[at] ?? null),
    [],
  ]);
  requireFewValues(columns.length * (index?.levels[0]?.length ?? 0));
  for (const block of listOf(manager.args[0])) {
    if (!(block instanceof PyObject)) throw unsupported(block);
    const [values, placement] = block.args;
    const places =
      placement instanceof PyObject && shortName(placement) === 'builtins.slice'
        ? range(placement.args)
        : arrayValues(placement).flat();
    const rows = unlessUnheld(() => arrayValues(values));
    if (rows instanceof PyObject) {
      for (const place of places) columns[Number(place)]?.splice(1, 1, rows);
      continue;
    }
    rows.forEach((own, at) =>
      columns[Number(places[at])]?.splice(
        1,
        1,
        own.map((value) => (Number.isNaN(value) ? null : value)),
      ),
    );
  }
  const levels = (index?.levels ?? []).flatMap((level, at, all): Columns => {
    const name = index?.names[at] ?? null;
    const namesake = columns.find(([label]) => String(label) === name);
    if (namesake && isDeepStrictEqual(namesake[1], level)) return [];
    if (name === null && all.length === 1 && level.every((label) => typeof label === 'bigint')) return [];
    return [[(namesake ? null : name) ?? (all.length === 1 ? 'index' : `level_${at}`), level]];
  });
  if (found instanceof PyObject) levels.push(['index', found]);
  return [...levels, ...columns];
}

function* zipped(columns: Columns): Iterable<Row> {
  const lengths = columns.flatMap(([, values]) => (Array.isArray(values) ? values.length : []));
  // A stand-in needs a row to be met in.
  const [length = Math.min(1, columns.length)] = lengths;
  if (lengths.some((each) => each !== length)) throw new RangeError('its columns differ in length');
  for (let at = 0; at < length; at++)
    yield new Map(
      columns.map(([name, values]) => [name, Array.isArray(values) ? (values[at] ?? null) : values]),
    );
}

/** The rows of a list of records, a dict of columns, one record, or a pandas frame. */
export function* rowsOf(value: Py): Iterable<Row> {
  const dict = dictOf(value);
  if (value instanceof PyObject && shortName(value) === 'pandas.DataFrame')
    yield* zipped(frameColumns(value));
  else if (dict) {
    const columnOf = (item: Py): Columns[number][1] | undefined =>
      Array.isArray(item)
        ? item
        : /^numpy\._(frombuffer|reconstruct)$/.test(shortName(item))
          ? unlessUnheld(() => arrayItems(item))
          : undefined;
    let count = 0;
    const columns = [...dict].flatMap(([name, item]): Columns => {
      const values = columnOf(item);
      if (Array.isArray(values)) requireFewValues((count += values.length));
      return values ? [[name, values]] : [];
    });
    yield* columns.length === dict.size ? zipped(columns) : [dict];
  } else if (Array.isArray(value)) {
    for (const item of value)
      yield (
        dictOf(item) ??
        new Map(Array.isArray(item) ? item.map((each, at) => [`_c${at}`, each]) : [['value', item]])
      );
  } else throw unsupported(value);
}
