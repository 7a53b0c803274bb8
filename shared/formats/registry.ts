import { UnsupportedFormatError } from '../errors.js';
import { suggestion } from '../message-text.js';
import { withMembersOption } from './archives/options.js';
import { withoutWrappers } from './archives/wrappers.js';
import { arrow, arrows } from './arrow/format.js';
import { avro } from './avro/format.js';
import { csv, tsv } from './csv/format.js';
import type { FileFormat } from './format.js';
import { json, jsonl } from './json/format.js';
import { text } from './lines/format.js';
import { orc } from './orc/format.js';
import { parquet } from './parquet/format.js';
import { pickle } from './pickle/format.js';
import { xlsx } from './xlsx/format.js';
import { xml } from './xml/format.js';

/** In the order in which content is tried: formats with a signature first, CSV last. */
export const FILE_FORMATS: readonly FileFormat[] = [
  parquet,
  avro,
  orc,
  arrow,
  arrows,
  xlsx,
  pickle,
  xml,
  json,
  jsonl,
  text,
  tsv,
  csv,
].map(withMembersOption);

export function formatNamed(name: string): FileFormat {
  const format = FILE_FORMATS.find((each) => each.name === name);
  if (format) return format;
  const names = FILE_FORMATS.map((each) => each.name);
  throw new UnsupportedFormatError(`There is no file format "${name}".${suggestion(name, names)}`);
}

/** The format that a file's name announces, looking past `.gz`. */
export function formatOfName(key: string): FileFormat | undefined {
  const [, extension = ''] = /\.(\w+)$/.exec(key.toLowerCase().replace(/\.gz$/, '')) ?? [];
  return FILE_FORMATS.find((format) => format.extensions.includes(extension));
}

/** The same for a file that is read, which may have other wrappers too, as `a.csv.zst` has. */
export function formatInside(key: string): FileFormat | undefined {
  return formatOfName(withoutWrappers(key));
}

/** Whether a write goes to the very file that it names, and not into a folder. */
export function isSingleFile(key: string, partitionBy: readonly string[] = []): boolean {
  return formatOfName(key) !== undefined && partitionBy.length === 0;
}

export function formatOfContent(head: Buffer, uri: string): FileFormat {
  const format = FILE_FORMATS.find((each) => each.sniff(head));
  if (format) return format;
  throw new UnsupportedFormatError(
    `Cannot tell the format of ${uri} from its name or content. Set "format".`,
  );
}

/** The write modes that plain files have. */
export const FILE_MODES = ['append', 'overwrite', 'ignore', 'error'] as const;
export type FileMode = (typeof FILE_MODES)[number];

export function isFileMode(mode: string): mode is FileMode {
  return FILE_MODES.some((each) => each === mode);
}
