// The columns that `name=value` folders give to the files under them.
import { quoted } from '../../message-text.js';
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

/** Whether a folder's value is spelt as no number would be printed, as `007` and `1.10` are. */
function isPadded(value: string, type: DataType): boolean {
  return isNumeric(type) && (/^-?0\d/.test(value) || (type.kind !== 'decimal' && /\.\d+0$/.test(value)));
}

/** Months, days and hours are padded so that they sort, so `month=01` is the number 1 where `month=12` was 12. */
const TWO_DIGITS = /^0\d$/;

function folderType(values: readonly string[], hint: Hint | undefined): DataType {
  const wanted = wantedType(hint);
  const mayWiden = hint?.leeway === 'widen' || hint?.leeway === 'any';
  const fits = (value: string, type: DataType): boolean =>
    parseValue(value, type) !== undefined && !(mayWiden && /^0\d\d/.test(value));
  if (wanted && values.every((value) => fits(value, wanted))) return wanted;
  const profile = new TextProfile();
  for (const value of values) profile.observeText(value);
  const own = observed(profile, hint, false);
  return columnType(isNumeric(own.type) && hasTellingZeros(values) ? { ...own, type: STRING } : own, hint);
}

/** The partition columns of a set of files, typed by their values, and each file's values. */
export function hivePartitions(
  { store, base, objects }: FileSet,
  request: Pick<FilesRead, 'schema' | 'hints'> & Partial<Pick<FilesRead, 'log'>>,
): {
  columns: Column[];
  files: Partitioned[];
  /** In lower case, the columns whose numbers lost zeros. */ padded: Set<string>;
} {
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
  const padded = new Set<string>();
  const files = objects.map((object, at) => {
    const values = columns.map(({ name, type }) => {
      const text = found[at]?.get(name.toLowerCase()) ?? null;
      const value = text === null ? null : parseValue(text, type);
      const [hint, file] = [findHint(name), store.uri(object.key)];
      const losesZeros =
        text !== null && wantedType(hint) && hint?.leeway !== 'declared' && isPadded(text, type);
      const mayMerge = losesZeros && !TWO_DIGITS.test(text);
      // A folder's value is never rescued, as a key's is not.
      if (value === undefined || (mayMerge && hint?.isKey))
        throw misfitError(
          { file, line: 1, column: name },
          text ?? '',
          type,
          hint && { ...hint, isKey: true },
        );
      if (mayMerge && !padded.has(name.toLowerCase()))
        request.log?.warn(
          `${file}: the folder ${quoted(`${name}=${text}`)} is read as the number ${Number(text)}, as the column had numbers before. To accept that, declare its type in "schema_hints". To keep such folders apart, make the column STRING with "lakestep table alter".`,
        );
      if (losesZeros) padded.add(name.toLowerCase());
      return value;
    });
    return { ...object, values, outside: columns.filter(({ name }) => !found[at]?.has(name.toLowerCase())) };
  });
  return { columns, files, padded };
}
