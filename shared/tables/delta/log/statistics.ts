// "Per-file Statistics" in the protocol. A wrong bound hides rows, so a doubtful one is widened or left out.
import { cast, identifier, literal } from '../../../engine/quote.js';
import type { WrittenFile } from '../../../formats/write/partitioned-copy.js';
import { type Column, type DataType, findColumn, isNumeric, isTemporal } from '../../../schema/types.js';
import type { Bounds } from '../../../sql/bounds.js';
import type { ColumnPath } from '../../../sql/filter.js';
import { physicalName } from './column-mapping.js';
import { supports } from './features.js';
import type { TableDefinition } from './snapshot.js';

const LONGEST_TEXT = 64;
const HIGHEST_CHARACTER = '\u{10ffff}';

function textBound(text: string, upper: boolean): string | undefined {
  const characters = [...text];
  if (characters.length <= LONGEST_TEXT) return text;
  const prefix = characters.slice(0, LONGEST_TEXT).join('');
  if (!upper) return prefix;
  return characters[LONGEST_TEXT] === HIGHEST_CHARACTER ? undefined : prefix + HIGHEST_CHARACTER;
}

/** The protocol cuts times to milliseconds. Not every reader allows for that, so a maximum is rounded up. */
function timeBound(text: string, upper: boolean): string | undefined {
  const [, date, time, millis = '', finer] =
    /^(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d)(?:\.(\d{1,3})(\d*))?(?:\+00)?$/.exec(text) ?? [];
  if (date === undefined) return undefined;
  const cut = Date.parse(`${date}T${time}.${millis.padEnd(3, '0')}Z`);
  return /^\d{4}-.*(?=Z)/.exec(new Date(cut + (upper && Number(finer) > 0 ? 1 : 0)).toISOString())?.[0];
}

function boundJson(text: string | undefined, type: DataType, upper: boolean): string | undefined {
  if (text === undefined) return undefined;
  if (isNumeric(type)) return /^-?[\d.]/.test(text) ? text.replace(/^(-?)\./, '$10.') : undefined;
  if (type.kind === 'boolean') return String(text === '1' || text === 'true');
  if (type.kind === 'string') return JSON.stringify(textBound(text, upper));
  if (type.kind === 'date') return /^\d{4}-\d\d-\d\d$/.test(text) ? `"${text}"` : undefined;
  const time = isTemporal(type) ? timeBound(text, upper) : undefined;
  return time && `"${time}${type.kind === 'timestamp' ? 'Z' : ''}"`;
}

/** How many leaf columns get statistics. Where a table names the ones that it wants, all do. */
export function indexedLeaves({ protocol, metadata: { configuration } }: TableDefinition): number {
  const count = Number(configuration['delta.dataSkippingNumIndexedCols'] ?? 32);
  const named = 'delta.dataSkippingStatsColumns' in configuration || supports(protocol, 'clustering');
  return named || count < 0 ? Infinity : count;
}

/** A file's `stats`, from the figures that the engine gathered as it wrote these physical columns. */
export function statisticsJson(file: WrittenFile, columns: readonly Column[], indexed: number): string {
  const section = (figure: string): string => {
    let leaves = 0;
    const object = (fields: readonly Column[], parent: string): string | undefined => {
      const members = fields.flatMap(({ name, type }) => {
        const path = parent + identifier(name);
        let value: string | undefined;
        if (type.kind === 'struct') value = object(type.fields, `${path}.`);
        else if (leaves++ < indexed) {
          const figures = file.statistics.get(path);
          if (figure === 'null_count') value = figures?.get(figure);
          else if (figures?.get('has_nan') !== 'true')
            value = boundJson(figures?.get(figure), type, figure === 'max');
        }
        return value === undefined ? [] : `${JSON.stringify(name)}:${value}`;
      });
      return members.length > 0 ? `{${members.join(',')}}` : undefined;
    };
    return object(columns, '') ?? '{}';
  };
  return `{"numRecords":${file.rows},"minValues":${section('min')},"maxValues":${section('max')},"nullCount":${section('null_count')}}`;
}

/** SQL for a bound that hides no row, whichever engine wrote the statistic `text`. */
function safeBound(text: string, { type, metadata }: Column, upper: boolean): string {
  const widened = (share: string): string =>
    `TRY_${cast(`TRY_CAST(${text} AS DOUBLE) ${upper ? '+' : '-'} abs(TRY_CAST(${text} AS DOUBLE)) * ${share}`, type)}`;
  // Long decimals pass through floats in JSON libraries; a double may have been a float when its file was written.
  if (type.kind === 'decimal' && type.precision > 15) return widened('1e-12');
  if (type.kind === 'double' && metadata?.['delta.typeChanges']) return widened('1e-6');
  if (type.kind === 'string') {
    // A long maximum may be a mere prefix, perhaps with a mark that sorts below some characters.
    const open = `rtrim(${text}, chr(127) || chr(65533)) || repeat(${literal(HIGHEST_CHARACTER)}, 2)`;
    return upper ? `CASE WHEN strlen(${text}) >= 32 THEN ${open} ELSE ${text} END` : text;
  }
  const value = `TRY_${cast(text, type)}`;
  if (upper && isTemporal(type) && type.kind !== 'date') return `try(${value} + INTERVAL 1 MILLISECOND)`;
  return isNumeric(type) || isTemporal(type) || type.kind === 'boolean' ? value : cast('NULL', type);
}

/** How to read one column's bounds out of the `stats` text in the SQL expression `stats`. */
export function boundsSql(stats: string, definition: TableDefinition, path: ColumnPath): Bounds | undefined {
  let field: Column | undefined = { name: '', type: { kind: 'struct', fields: definition.columns } };
  let pointer = '';
  for (const name of path) {
    field = field.type.kind === 'struct' ? findColumn(field.type.fields, name) : undefined;
    if (!field) return undefined;
    pointer += `/${physicalName(definition, field).replaceAll('~', '~0').replaceAll('/', '~1')}`;
  }
  const { type } = field;
  if (!isNumeric(type) && !isTemporal(type) && !['string', 'boolean', 'binary'].includes(type.kind))
    return undefined;
  const figure = (at: string): string => `json_extract_string(${stats}, ${literal(at)})`;
  return {
    type,
    min: safeBound(figure(`/minValues${pointer}`), field, false),
    max: safeBound(figure(`/maxValues${pointer}`), field, true),
    nullCount: `TRY_CAST(${figure(`/nullCount${pointer}`)} AS BIGINT)`,
    rowCount: `TRY_CAST(${figure('/numRecords')} AS BIGINT)`,
  };
}
