import stringWidth from 'string-width';
import { printableLine } from './message-text.js';

const WIDEST_CELL = 60;

function cellText(text: string, widest: number): string {
  const safe = printableLine(text);
  return safe.length > widest ? `${safe.slice(0, widest - 1)}…` : safe;
}

/** Rows as aligned lines under a header. `right` says which columns are aligned right. */
export function grid(
  header: readonly string[],
  rows: readonly (readonly string[])[],
  right: readonly boolean[] = [],
  widest = WIDEST_CELL,
): string[] {
  const cells = [header, ...rows].map((row) => row.map((cell) => cellText(cell, widest)));
  const widths = header.map((_, at) =>
    cells.reduce((most, row) => Math.max(most, stringWidth(row[at] ?? '')), 0),
  );
  const line = (row: readonly string[]): string =>
    row
      .map((cell, at) => {
        // A terminal gives two columns to a character such as 東, and none to an accent.
        const padding = ' '.repeat((widths[at] ?? 0) - stringWidth(cell));
        return right[at] ? padding + cell : cell + padding;
      })
      .join('  ')
      .trimEnd();
  const [first = [], ...rest] = cells;
  return [line(first), line(widths.map((width) => '-'.repeat(width))), ...rest.map(line)];
}
