// The columns of some CSV files: their types, their spellings, and what is rescued.
import { RESCUED_COLUMN } from '../../engine/hidden-columns.js';
import { ConfigurationError, DataValidationError } from '../../errors.js';
import { quoted, suggestion } from '../../message-text.js';
import { byName, type Column, isNested, STRING } from '../../schema/types.js';
import { blankColumn } from '../../schema/untyped.js';
import type { FormatRead } from '../format.js';
import { type Hint, hintFinder } from '../guide.js';
import { columnType, observed, typeWarning, wantedType } from '../text/column-type.js';
import {
  type ColumnSpelling,
  inferSpellings,
  isDoubtful,
  type Origin,
  type SpeltColumn,
  stoppable,
  type ValueScan,
} from '../text/spellings.js';
import type { CsvReadOptions } from './format.js';
import type { Profiled } from './profiled.js';
import { visitRows } from './rows.js';
import { nullTest, type Surveyed } from './survey.js';

export type CsvRead = FormatRead & Pick<Origin, 'hasPoints'>;

export interface CsvColumn extends Column {
  hint?: Hint;
  spelling?: ColumnSpelling;
  /** Whether the engine can parse its values as they stand. */
  asSpelt: boolean;
}

export interface CsvColumns {
  /** With `RESCUED_COLUMN` last, if anything may be rescued. */
  columns: Column[];
  typed: CsvColumn[];
  /** The names of the new columns, whose values are rescued. */
  rescued: string[];
  asSpelt: boolean;
}

function valueScan(
  surveys: Surveyed[],
  options: CsvReadOptions,
  reopen?: (surveys: Surveyed[]) => AsyncIterable<Surveyed>,
): ValueScan {
  const isNull = nullTest(options.nullValue);
  return (columns, visit) =>
    stoppable(async (stop) => {
      for await (const { file, dialect, names } of reopen?.(surveys) ?? surveys) {
        const fields = columns.map(({ name }) => names.indexOf(name));
        await visitRows(file, dialect, options.header, {
          row: (scanner) =>
            fields.forEach(
              (field, at) =>
                field < 0 || isNull(scanner, field, true) || visit(at, scanner.text(field)) || stop(),
            ),
          fault: () => undefined,
        });
      }
    });
}

/** The declared columns, in their order. */
function declaredColumns(profiled: Profiled[], schema: Column[], file: string | undefined): Profiled[] {
  const named = byName(profiled);
  return schema.map(({ name }) => {
    const own = named.get(name.toLowerCase());
    if (own) return own;
    const names = profiled.map((column) => column.name);
    const message = `${file} has no column "${name}", which "schema" declares.${suggestion(name, names)}`;
    throw new DataValidationError(message, { code: 'SCHEMA_MISMATCH', context: { column: name } });
  });
}

/** A delimiter at the end of each line, or a spreadsheet's unused columns, make columns with no name and no value. */
function withoutUnused(profiled: Profiled[]): Profiled[] {
  const last = profiled.findLastIndex(
    ({ name, profile, hasQuotedEmpty }) =>
      profile.type().kind !== 'void' || hasQuotedEmpty || !/^_c\d+$/.test(name),
  );
  return last < 0 ? profiled : profiled.slice(0, last + 1);
}

/** What the read was told of a column, as far as CSV can follow it. */
function usableHint(hint: Hint | undefined, name: string, { inferSchema }: CsvReadOptions): Hint | undefined {
  const isFlat = hint && !isNested(hint.type) && hint.type.kind !== 'variant';
  if (hint?.leeway === 'declared' && !isFlat)
    throw new ConfigurationError(
      `CSV holds no nested values. Read "${name}" as STRING and parse it in a transform.`,
    );
  if (!inferSchema && hint?.leeway !== 'declared') return { name, type: STRING };
  return isFlat ? hint : undefined;
}

function typedColumn(
  { name, profile: plain, hasQuotedEmpty }: Profiled,
  hint: Hint | undefined,
  spelling: ColumnSpelling | undefined,
  { timezone, decimalSeparator }: CsvReadOptions,
  warn: (message: string) => void,
): CsvColumn {
  const [wanted, zoned] = [wantedType(hint), timezone !== undefined];
  const profile = spelling ? spelling.profile : plain;
  // With a decimal comma given, 1.5 is no number.
  const isText =
    !profile || spelling?.hasMisfits || (!spelling && decimalSeparator === ',' && plain.scale > 0);
  const own = isText ? { type: STRING, fits: () => false } : observed(profile, hint, zoned);
  // Values that can be read in several ways must not widen their column. With its type, the error names the option.
  const type = !profile && wanted ? wanted : columnType({ ...own, isRespelt: spelling !== undefined }, hint);
  const warning = typeWarning(
    { name, type },
    type.kind === 'string' && !profile?.hasLocalTimes ? plain : profile,
    hint,
    zoned,
  );
  if (warning) warn(warning);
  // A total row, or a word for a missing value, is easy to overlook. Leading zeros are meant.
  else if (
    profile?.widened &&
    !wanted &&
    hint?.leeway !== 'guess' &&
    !/^0\d+$/.test(profile.firstText ?? '') &&
    !spelling
  )
    warn(
      `Column "${name}" is text because of ${quoted(profile.firstText ?? '')}. Declare its type in "schema" or "schema_hints", or set "nullValue".`,
    );
  if (type.kind === 'void' && hasQuotedEmpty) return { ...blankColumn(name), asSpelt: true };
  const isZoned = zoned && type.kind.startsWith('timestamp');
  const fits = plain.fits(type) && !hasQuotedEmpty && !spelling && !isZoned;
  return { name, type, hint, spelling, asSpelt: type.kind === 'string' || fits };
}

/**
 * A remembered spelling, if it holds for a file with this delimiter. Another delimiter means another program, so a
 * spelling is remembered with its own, as in `,@;`. A file of one column shows none.
 */
function spellingWith(remembered: string | undefined, delimiter: string | undefined): string | undefined {
  const [id, own = ','] = remembered?.split(/@(?=.)/s) ?? [];
  return delimiter === undefined || own === delimiter ? id : undefined;
}

/** Files that are gone after their turn need `reopen`, for a second look at values that may be spelt another way. */
export async function chooseColumns(
  profiled: Profiled[],
  surveys: Surveyed[],
  request: CsvRead,
  options: CsvReadOptions,
  reopen?: (surveys: Surveyed[]) => AsyncIterable<Surveyed>,
): Promise<CsvColumns> {
  const { schema, rescue, log, hasPoints } = request;
  const findHint = hintFinder(request);
  const used = options.header ? withoutUnused(profiled) : profiled;
  const read = schema
    ? declaredColumns(profiled, schema, request.files[0]?.uri)
    : used.filter(({ name }) => rescue?.isKnown?.(name) ?? true);
  const kept = new Set(read);
  const others = (schema && !rescue?.isKnown ? profiled : used)
    .filter((each) => !kept.has(each))
    .map(({ name }) => name);
  if (others.length > 0 && !rescue?.isKnown) log.warn(`Not in "schema", so not read: ${others.join(', ')}.`);

  const hints = read.map(({ name }) => usableHint(findHint(name), name, options));
  // Where semicolons part the fields, 1.234 is as likely to be a thousand and more, unless some number has 2.5.
  const isGrouped =
    surveys.some(({ dialect }) => dialect.delimiter === ';') &&
    profiled.every(({ profile }) => profile.type().kind !== 'double' || profile.scale === 3);
  const delimiters = new Set(
    surveys.flatMap(({ dialect, names }) => (names.length > 1 ? dialect.delimiter : [])),
  );
  const delimiter = delimiters.size > 1 ? 'several' : [...delimiters][0];
  const spelt = read.map(({ name, profile }, at): SpeltColumn => {
    const column = {
      name,
      profile,
      wanted: wantedType(hints[at]),
      remembered: spellingWith(hints[at]?.spelling, delimiter),
    };
    return { ...column, isDoubtful: isDoubtful(column, options, isGrouped) };
  });
  const place = `${surveys[0]?.file.uri}${surveys.length > 1 ? ' and the files read with it' : ''}`;
  const { byName: spellings, found } = await inferSpellings(
    spelt,
    valueScan(surveys, options, reopen),
    options,
    {
      log,
      hasPoints,
      place,
    },
  );
  for (const [name, id] of found.byColumn)
    // A number in a workbook has no spelling, so it says nothing of how text is spelt.
    if (hasPoints && id === '.') found.byColumn.delete(name);
    else if (delimiter !== undefined && delimiter !== ',') found.byColumn.set(name, `${id}@${delimiter}`);
  // A file may learn from the fractions of another that 1.250 is no thousand, and files of two programs share nothing.
  const isUnsettled = ({ name, remembered }: SpeltColumn): boolean =>
    delimiters.has(';') && remembered === undefined && found.byColumn.has(name.toLowerCase());
  found.inferred ||= delimiters.size > 1 || (!options.decimalSeparator && spelt.some(isUnsettled));
  request.onSpellings?.(found);

  const typed = read.map((column, at) => ({
    ...typedColumn(column, hints[at], spellings.get(column.name), options, (message) => log.warn(message)),
    ...schema?.[at],
  }));
  const rescued = rescue?.isKnown ? others : [];
  const asSpelt = rescued.length === 0 && typed.every((column) => column.asSpelt);
  const columns: Column[] = typed.map(({ hint, spelling, asSpelt, ...column }) => column);
  if (rescue && !asSpelt) columns.push({ name: RESCUED_COLUMN, type: STRING });
  return { columns, typed, rescued, asSpelt };
}
