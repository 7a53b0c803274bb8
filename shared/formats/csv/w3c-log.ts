// The W3C extended log format, which CloudFront and IIS write: https://www.w3.org/TR/WD-logfile.html
import type { CsvReadOptions } from './format.js';
import type { Sample } from './sample.js';
import type { Dialect } from './scanner.js';

/** The names in a `#Fields:` directive, or undefined for any other line. */
export function fieldNames(line: string): string[] | undefined {
  return /^#Fields:\s*(\S.*)/
    .exec(line)?.[1]
    ?.trim()
    .split(/[\s,]+/);
}

/** The dialect of a file whose first lines are directives that name its fields. A dash is an omitted value. */
export function logDialect({ bytes }: Sample, base: Dialect, options: CsvReadOptions): Dialect | undefined {
  const { header, skipRows, skipFooter, comment, nullValue } = options;
  if (bytes[0] !== 0x23 || !header || (skipRows ?? skipFooter ?? comment) !== undefined) return undefined;
  const lines = bytes.toString('utf8', 0, 1 << 16).split(/\r?\n/);
  const first = lines.findIndex((line) => !line.startsWith('#'));
  const directive = lines.slice(0, first < 0 ? undefined : first).find(fieldNames) ?? '';
  const names = fieldNames(directive);
  if (!names) return undefined;
  const own = lines[first]?.includes('\t') ? '\t' : directive.includes(',') ? ',' : ' ';
  const delimiter = options.delimiter ?? options.sep ?? own;
  const quote = options.quote ?? (delimiter === '\t' ? '' : '"');
  const nullMark = nullValue === undefined ? '-' : undefined;
  return { ...base, delimiter, quote, escape: options.escape ?? quote, comment: '#', names, nullMark };
}
