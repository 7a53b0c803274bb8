import { cast, identifier, literal } from '../engine/quote.js';
import type { WrittenFile } from '../formats/partitioned-copy.js';
import { type Column, type DataType, findColumn, isNumeric, isTemporal } from '../schema/types.js';
import type { Bounds } from '../sql/bounds.js';
import type { ColumnPath } from '../sql/filter.js';

const INDEXED_COLUMNS = 32;

/** A bound as JSON text, or undefined where it would be doubtful. */
function boundJson(text: string | undefined, type: DataType): string | undefined {
  if (text === undefined) return undefined;
  if (isNumeric(type)) return /^-?[\d.]/.test(text) ? text.replace(/^(-?)\./, '$10.') : undefined;
  if (type.kind === 'string') return text.length <= 64 ? JSON.stringify(text) : undefined;
  if (type.kind === 'date') return /^\d{4}-\d\d-\d\d$/.test(text) ? `"${text}"` : undefined;
  const [, date, time, fraction = ''] =
    /^(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d)(?:\.(\d+))?(?:\+00)?$/.exec(text) ?? [];
  if (!isTemporal(type) || date === undefined) return undefined;
  // The protocol cuts times to milliseconds; readers add one to the maximum.
  return `"${date}T${time}.${fraction.padEnd(3, '0').slice(0, 3)}${type.kind === 'timestamp' ? 'Z' : ''}"`;
}

/** A file's `stats`, from the figures that the engine gathered as it wrote. */
export function statisticsJson(file: WrittenFile, columns: readonly Column[]): string {
  const section = (figure: string): string => {
    let leaves = 0;
    const object = (fields: readonly Column[], parent: string): string | undefined => {
      const members = fields.flatMap(({ name, type }) => {
        const path = parent + identifier(name);
        let value: string | undefined;
        if (type.kind === 'struct') value = object(type.fields, `${path}.`);
        else if (leaves++ < INDEXED_COLUMNS) {
          const figures = file.statistics.get(path);
          if (figure === 'null_count') value = figures?.get(figure);
          else if (figures?.get('has_nan') !== 'true') value = boundJson(figures?.get(figure), type);
        }
        return value === undefined ? [] : `${JSON.stringify(name)}:${value}`;
      });
      return members.length > 0 ? `{${members.join(',')}}` : undefined;
    };
    return object(columns, '') ?? '{}';
  };
  return `{"numRecords":${file.rows},"minValues":${section('min')},"maxValues":${section('max')},"nullCount":${section('null_count')}}`;
}

/** How to read one column's bounds out of the `stats` text in the SQL expression `stats`. */
export function boundsSql(stats: string, columns: readonly Column[], path: ColumnPath): Bounds | undefined {
  let type: DataType = { kind: 'struct', fields: [...columns] };
  let pointer = '';
  for (const name of path) {
    const field: Column | undefined = type.kind === 'struct' ? findColumn(type.fields, name) : undefined;
    if (!field) return undefined;
    pointer += `/${field.name.replaceAll('~', '~0').replaceAll('/', '~1')}`;
    type = field.type;
  }
  if (!isNumeric(type) && !isTemporal(type) && type.kind !== 'string') return undefined;
  const figure = (at: string, as: DataType): string =>
    `TRY_${cast(`json_extract_string(${stats}, ${literal(at)})`, as)}`;
  // JSON parsers take long decimals for floats, so those bounds are not exact.
  const exact = type.kind !== 'decimal' || type.precision <= 15;
  const slack = type.kind === 'timestamp' || type.kind === 'timestamp_ntz' ? ' + INTERVAL 1 MILLISECOND' : '';
  return {
    type,
    min: exact ? figure(`/minValues${pointer}`, type) : 'NULL',
    max: exact ? `(${figure(`/maxValues${pointer}`, type)}${slack})` : 'NULL',
    nullCount: figure(`/nullCount${pointer}`, { kind: 'long' }),
    rowCount: figure('/numRecords', { kind: 'long' }),
  };
}
