import * as z from 'zod';
import { flag, keys, text, wholeNumber } from '../../options.js';
import type { FileFormat } from '../format.js';
import { spellingOptions } from '../text/spelling-options.js';

const character = z
  .string()
  .transform((value) => (value === '\\t' || value === 'tab' ? '\t' : value))
  .refine((value) => /^[^\r\n\u0080-\uffff]$/.test(value), 'expected one ASCII character');

const dialect = {
  header: flag.default(true),
  delimiter: character.optional(),
  sep: character.optional(),
  quote: z.union([character, z.literal('')]).optional(),
  escape: character.optional(),
  nullValue: text.optional(),
  encoding: z.string().optional(),
};

/** What a CSV file and a spreadsheet have in common. */
export const tableOptions = {
  header: dialect.header,
  nullValue: dialect.nullValue,
  inferSchema: flag.default(true),
  /** The lines above the header. By default a title is skipped where the file shows it to be one. */
  skipRows: wholeNumber.optional(),
  /** The rows under the table. By default notes are skipped where the file shows them to be notes. */
  skipFooter: wholeNumber.optional(),
  /** The rows that the header takes. The first gives the names. */
  headerRows: wholeNumber
    .refine((count) => count > 0, '"headerRows" is at least 1. For no header, set "header: false".')
    .optional(),
  /** Whether a row of nothing but delimiters is skipped, or is a row of NULLs. */
  skipEmptyRows: flag.default(true),
  ...spellingOptions,
};

export const csvReadOptions = keys({
  ...dialect,
  ...tableOptions,
  ignoreLeadingWhiteSpace: flag.optional(),
  ignoreTrailingWhiteSpace: flag.optional(),
  comment: character.optional(),
  /** Whether a row with too few fields gets NULL for the rest, or is malformed. */
  padShortRows: flag.default(false),
  /** Whether a backslash escapes the next character and `\N` is NULL, as in the unloads of databases. */
  backslashEscapes: flag.optional(),
  /** Accepted for Spark's sake: quoted line breaks are always read. */
  multiLine: flag.optional(),
});
export type CsvReadOptions = z.output<typeof csvReadOptions>;

export const csvWriteOptions = keys({
  ...dialect,
  quote: character.default('"'),
  quoteAll: flag.default(false),
  /** Puts an apostrophe before text that a spreadsheet would run as a formula. */
  escapeFormulas: flag.default(false),
  compression: z.enum(['none', 'gzip']).default('none'),
});

function delimited(name: string, extensions: FileFormat['extensions'], delimiter?: string): FileFormat {
  return {
    name,
    extensions,
    sniff: (head) =>
      delimiter === undefined && (!head.includes(0) || /^(fffe|feff)/.test(head.toString('hex', 0, 2))),
    readOptions: csvReadOptions,
    writeOptions: csvWriteOptions,
    typed: false,
    onSpark: true,
    load: async () => ({
      read: async (request) => (await import('./read.js')).readCsv(request, delimiter),
      inferSchema: async (request, each) =>
        (await import('./infer.js')).inferCsvSchema(request, each, delimiter),
      write: async (relation, path, context) =>
        (await import('./write.js')).writeCsv(relation, path, context, delimiter),
    }),
  };
}

export const csv = delimited('csv', ['csv', 'txt']);
export const tsv = delimited('tsv', ['tsv', 'tab'], '\t');
