// The escapes of PostgreSQL's COPY text, MySQL's INTO OUTFILE and Redshift's UNLOAD with ESCAPE.
import type { Row } from './sample.js';
import type { Dialect } from './scanner.js';

const [BACKSLASH, LF, CR] = [92, 10, 13];
const CONTROLS: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v', Z: '\x1a' };

/** After a backslash, a letter is a control character, octal or hex digits are a byte, and anything else is itself. */
export function undoEscapes(text: string): string {
  return text.replace(
    /((?:\\(?:[1-3][0-7]{2}|0[0-7]{2}|x[\da-fA-F]{2}))+)|\\([^])/g,
    (_, codes?: string, mark = '') => {
      if (codes === undefined) return mark === '0' ? '\0' : (CONTROLS[mark] ?? mark);
      const bytes = codes
        .split('\\')
        .slice(1)
        .map((code) => (code[0] === 'x' ? parseInt(code.slice(1), 16) : parseInt(code, 8)));
      return Buffer.from(bytes).toString();
    },
  );
}

/** Whether rows have backslashes outside quotes that only make sense as escapes. A Windows path does not count. */
export function hasBackslashEscapes(rows: readonly Row[], { delimiter, quote, escape }: Dialect): boolean {
  const cells = rows
    .filter((row) => row.text.includes('\\'))
    .flatMap((row) =>
      (quote
        ? row.text
            .split(quote)
            .filter((_, at) => at % 2 === 0)
            .join('')
        : row.text
      ).split(delimiter),
    )
    .filter((cell) => cell.includes('\\') && cell !== '\\N');
  if (escape === '\\') return cells.some((cell) => /\\(?:[\\nrt]|$)/.test(cell));
  const isEscaped = (cell: string): boolean =>
    !cell.replace(/\\[\\nrt]/g, '').includes('\\') && !/^[a-z]:\\[^\\]/i.test(cell);
  return '\t|'.includes(delimiter) && cells.length > 0 && cells.every(isEscaped);
}

/** Whether some field in these lines is `\N`, which is how those databases write NULL. */
export function hasNullMark(lines: Buffer, delimiter: number): boolean {
  const isEdge = (byte?: number): boolean =>
    byte === undefined || byte === delimiter || byte === LF || byte === CR;
  if (!lines.includes(BACKSLASH)) return false;
  for (let at = lines.indexOf('\\N'); at >= 0; at = lines.indexOf('\\N', at + 2))
    if (isEdge(lines[at - 1]) && isEdge(lines[at + 2])) return true;
  return false;
}
