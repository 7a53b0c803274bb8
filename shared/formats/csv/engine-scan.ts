import { columnTypes, literalList } from '../../engine/quote.js';
import type { Column } from '../../schema/types.js';
import { scanType } from '../text/text-scan.js';

/** The engine's default; a longer row needs larger buffers. */
const USUAL_ROW_BYTES = 2_000_000;

/** The engine's scan of CSV files that are known to be regular. Its columns are named `c0`, `c1` and so on. */
export function scanSql(paths: string[], scanned: Column[], longestRow: number, settings: string): string {
  const types = columnTypes(scanned.map(({ type }, at) => ({ name: `c${at}`, type: scanType(type) })));
  // A buffer must hold a row. Small ones share the work out between threads more evenly, and the engine's own
  // choice, 16 times the longest row, is more than a function has.
  const room = longestRow + USUAL_ROW_BYTES;
  const buffers =
    longestRow > USUAL_ROW_BYTES / 2
      ? `max_line_size = ${room}, buffer_size = ${room}`
      : `buffer_size = ${USUAL_ROW_BYTES * 2}`;
  const fixed =
    "auto_detect = false, compression = 'none', hive_partitioning = false, allow_quoted_nulls = false";
  return `read_csv(${literalList(paths)}, columns = ${types}, ${settings}, ${fixed}, ${buffers})`;
}
