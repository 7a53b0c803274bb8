import { Unheld } from '../../engine/columnar/unheld.js';

/** A name, or the result of calling one. Nothing is ever imported or called. */
export class PyObject {
  state: Py = null;
  /** What was added to it as to a list or a dict. */
  readonly items: Py[] = [];
  readonly entries = new Map<Py, Py>();

  constructor(
    /** As `module.name`. */
    readonly name: string,
    readonly args: Py[] = [],
  ) {}
}

/** Integers are bigints and floats are numbers; tuples and sets are arrays. */
export type Py = null | boolean | bigint | number | string | Buffer | Py[] | Map<Py, Py> | PyObject;

/** The package and the last name alone, since the modules between them move from release to release. */
export function shortName(value: Py | undefined): string {
  return value instanceof PyObject
    ? value.name.replace(/\..*\./, '.').replace('__builtin__', 'builtins')
    : '';
}

export function listOf(value: Py | undefined): Py[] {
  return Array.isArray(value) ? value : [];
}

export function entryOf(dict: Py | undefined, key: string): Py {
  return dict instanceof Map ? (dict.get(key) ?? null) : null;
}

/** The entries of a dict, or of one of the standard library's kinds of dict. */
export function dictOf(value: Py): Map<Py, Py> | undefined {
  if (!(value instanceof PyObject)) return value instanceof Map ? value : undefined;
  const [given = null] = value.args;
  switch (shortName(value)) {
    case 'collections.Counter':
      return dictOf(given);
    case 'collections.defaultdict':
      return value.entries;
    case 'collections.OrderedDict':
      // Python 2 gives its items as pairs.
      return Array.isArray(given)
        ? new Map(given.map(listOf).map(([key = null, item = null]) => [key, item]))
        : value.entries;
    default:
      return undefined;
  }
}

export function unsupported(value: Py | undefined): Error {
  const what = value instanceof PyObject ? value.name : typeof value;
  return new Unheld(
    `it holds a ${what}, which is not plain data. No code in a pickle is run; convert the value in Python, or save as Parquet`,
  );
}

/** The name of an object that stands for a value which cannot be held. Its argument is the reason. */
export const UNHELD = 'lakestep.unheld';

/** What `read` gives, or one stand-in if a table cannot hold that. */
export function unlessUnheld<T>(read: () => T): T | PyObject {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof Unheld)) throw error;
    return new PyObject(UNHELD, [error.message]);
  }
}
