import type { Location } from '../storage/object-store.js';
import { delta } from './delta/format.js';
import type { TableFormat } from './table-format.js';

export const TABLE_FORMATS: readonly TableFormat[] = [delta];

/** The format of a write that names none, and of quarantine tables. */
export const DEFAULT_TABLE_FORMAT = delta;

/** The formats' titles for a message, as in `needs a ${TABLE_TITLES} table`. */
export const TABLE_TITLES = TABLE_FORMATS.map(({ title }) => title).join(' or ');

/** Undefined if the name is that of another kind of format, such as `csv`. */
export function tableFormatNamed(name: string | undefined): TableFormat | undefined {
  return TABLE_FORMATS.find((format) => format.name === name);
}

/** The format of the table in this folder. Undefined if the folder holds no table. */
export async function tableFormatAt(location: Location): Promise<TableFormat | undefined> {
  for (const format of TABLE_FORMATS) if (await format.isAt(location)) return format;
  return undefined;
}
