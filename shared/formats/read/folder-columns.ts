// The columns that `name=value` folders give to the files under them.
import { type Column, type DataType, findColumn, isNumeric, STRING } from '../../schema/types.js';
import { folderPrefix } from '../../storage/object-store.js';
import { type Hint, hintFinder } from '../guide.js';
import { partitionValuesOf } from '../hive.js';
import { columnType, observed, wantedType } from '../text/column-type.js';
import { parseValue } from '../text/parse-value.js';
import { TextProfile } from '../text/profile.js';
import { misfitError } from '../text/value-reader.js';
import type { FileSet, FilesRead } from './read-files.js';

export type Partitioned = FileSet['objects'][number] & {
  values: (string | null)[];
  /** The partition columns for which it is in no folder. */
  outside: Column[];
};

/** Whether some numbers end in a zero that others do not have, as versions such as 1.1 and 1.10 do. */
function hasTellingZeros(values: readonly string[]): boolean {
  const scales = values.map((value) => /\.(\d*)/.exec(value)?.[1] ?? '');
  const least = scales.reduce((most, { length }) => Math.min(most, length), Infinity);
  return scales.some((digits) => digits.endsWith('0') && digits.length > least);
}

function folderType(values: readonly string[], hint: Hint | undefined): DataType {
  // Folders are often padded so that they sort, so `month=01` is the number 1 where `month=12` was 12.
  const wanted = wantedType(hint);
  if (wanted && values.every((value) => parseValue(value, wanted) !== undefined)) return wanted;
  const profile = new TextProfile();
  for (const value of values) profile.observeText(value);
  const own = observed(profile, hint, false);
  return columnType(isNumeric(own.type) && hasTellingZeros(values) ? { ...own, type: STRING } : own, hint);
}

/** The partition columns of a set of files, typed by their values, and each file's values. */
export function hivePartitions(
  { store, base, objects }: FileSet,
  request: Pick<FilesRead, 'schema' | 'hints'>,
): { columns: Column[]; files: Partitioned[] } {
  /** By folded name, the first spelling. */
  const names = new Map<string, string>();
  const found = objects.map(({ key }) => {
    const values = new Map<string, string | null>();
    for (const [name, value] of partitionValuesOf(key.slice(folderPrefix(base).length))) {
      if (!names.has(name.toLowerCase())) names.set(name.toLowerCase(), name);
      values.set(name.toLowerCase(), value);
    }
    return values;
  });
  const findHint = hintFinder(request);
  const columns = [...names].map(
    ([folded, name]): Column =>
      findColumn(request.schema ?? [], name) ?? {
        name,
        type: folderType(
          found.flatMap((values) => values.get(folded) ?? []),
          findHint(name),
        ),
      },
  );
  const files = objects.map((object, at) => {
    const values = columns.map(({ name, type }) => {
      const text = found[at]?.get(name.toLowerCase()) ?? null;
      const value = text === null ? null : parseValue(text, type);
      if (value !== undefined) return value;
      throw misfitError(
        { file: store.uri(object.key), line: 1, column: name },
        text ?? '',
        type,
        findHint(name),
      );
    });
    return { ...object, values, outside: columns.filter(({ name }) => !found[at]?.has(name.toLowerCase())) };
  });
  return { columns, files };
}
