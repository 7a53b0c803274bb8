import { ConfigurationError, DataValidationError } from '../../errors.js';
import { quoted, suggestion } from '../../message-text.js';
import {
  type Column,
  type DataType,
  STRING,
  findColumn,
  isNested,
  isNumeric,
  isTemporal,
} from '../../schema/types.js';
import type { FormatRead } from '../format.js';
import { heldToTable } from '../rejects.js';
import {
  type Doubtful,
  type Origin,
  type ColumnSpelling,
  type ValueScan,
  inferSpellings,
  stoppable,
} from '../text/spellings.js';
import type { CsvReadOptions } from './format.js';
import type { Profiled } from './profiled.js';
import { visitRows } from './rows.js';
import { type Surveyed, nullTest } from './survey.js';

export type CsvRead = FormatRead & Pick<Origin, 'hasPoints'>;

/** Takes a second look at the columns whose values may be numbers or times in another spelling. */
export async function columnSpellings(
  profiled: Profiled[],
  surveys: Surveyed[],
  request: CsvRead,
  options: CsvReadOptions,
  reopen?: (surveys: Surveyed[]) => AsyncIterable<Surveyed>,
): Promise<Map<string, ColumnSpelling>> {
  const { decimalSeparator, dateFormat = options.timestampFormat } = options;
  // Where semicolons part the fields, 1.234 is as likely to be a thousand and more, unless some number has 2.5.
  const doubles = profiled.filter(({ profile }) => profile.type().kind === 'double');
  const mayGroup =
    surveys.some(({ dialect }) => dialect.delimiter === ';') &&
    doubles.every(({ profile }) => profile.scale === 3);
  const doubtful = profiled.flatMap(({ name, profile }): Doubtful | [] => {
    const [wanted, own] = [findColumn(request.schema ?? request.hints ?? [], name)?.type, profile.type()];
    const typed = (type: DataType): boolean => isNumeric(type) || isTemporal(type) || type.kind === 'boolean';
    if (wanted ? !typed(wanted) : request.schema || !options.inferSchema) return [];
    const affected =
      (profile.scale > 0 && (decimalSeparator ? decimalSeparator === ',' : mayGroup)) ||
      (dateFormat !== undefined && isTemporal(wanted ?? own));
    return profile.isText || affected ? { name, wanted, sample: profile.firstText } : [];
  });
  const isNull = nullTest(options.nullValue);
  const scan: ValueScan = (visit) =>
    stoppable(async (stop) => {
      for await (const { file, dialect, names } of reopen?.(surveys) ?? surveys) {
        const fields = doubtful.map(({ name }) => names.indexOf(name));
        await visitRows(file, dialect, options.header, {
          row: (scanner) =>
            fields.forEach(
              (field, at) => field < 0 || isNull(scanner, field) || visit(at, scanner.text(field)) || stop(),
            ),
          fault: () => undefined,
        });
      }
    });
  const inferred = await inferSpellings(doubtful, scan, options, {
    log: request.log,
    hasPoints: request.hasPoints,
    place: surveys[0]?.file.uri ?? '',
  });
  // With a decimal comma given, 1.5 is no number.
  for (const { name } of decimalSeparator === ',' ? doubles : [])
    if (!inferred.has(name) && findColumn(doubtful, name))
      inferred.set(name, { read: () => undefined, option: 'decimalSeparator' });
  return inferred;
}

export function chooseColumns(
  profiled: Profiled[],
  spellings: Map<string, ColumnSpelling>,
  request: FormatRead,
  options: CsvReadOptions,
): Column[] {
  const { schema, hints = [], files } = request;
  if (!schema) {
    const columns = profiled.map(({ name, profile: own, hasQuotedEmpty }): Column => {
      const [hint, spelling] = [findColumn(hints, name)?.type, spellings.get(name)];
      const profile = spelling ? spelling.profile : own;
      // Values that stay text cannot go into the table's type; with that type, the error names their line.
      if (!profile) return { name, type: hint ?? STRING };
      // A total row, or a word for a missing value, is easy to overlook. Leading zeros are meant.
      if (profile.widened && options.inferSchema && !hint && !/^0\d+$/.test(profile.firstText ?? ''))
        request.log.warn(
          `Column "${name}" is text because of ${quoted(profile.firstText ?? '')}. Declare its type in "schema", or set "nullValue".`,
        );
      const type = options.inferSchema ? profile.guidedType(hint) : STRING;
      return { name, type: type.kind === 'void' && hasQuotedEmpty && !hint ? STRING : type };
    });
    // A delimiter at the end of each line, or a spreadsheet's unused columns, make columns with no name and no value.
    const used = options.header
      ? columns.findLastIndex(({ name, type }) => type.kind !== 'void' || !/^_c\d+$/.test(name))
      : -1;
    const kept = used < 0 ? columns : columns.slice(0, used + 1);
    return request.onReject ? heldToTable(kept, hints) : kept;
  }
  const nested = schema.find((column) => isNested(column.type) || column.type.kind === 'variant');
  if (nested)
    throw new ConfigurationError(
      `CSV holds no nested values. Read "${nested.name}" as STRING and parse it in a transform.`,
    );
  const names = profiled.map((column) => column.name);
  const missing = schema.find((column) => !findColumn(profiled, column.name));
  if (missing) {
    const message = `${files[0]?.uri} has no column "${missing.name}", which "schema" declares.${suggestion(missing.name, names)}`;
    throw new DataValidationError(message, { code: 'SCHEMA_MISMATCH', context: { column: missing.name } });
  }
  return schema;
}
