import type { SourceFile } from '../format.js';
import { readHead } from '../gzip.js';
import { CsvScanner, type Dialect } from './scanner.js';

const CANDIDATES = [',', ';', '\t', '|'];
const SAMPLE_BYTES = 1 << 16;

/**
 * The candidate that splits the first line, and splits the most lines after it the same way.
 * A first line that none of them splits means one column, whatever the other lines hold.
 */
export async function detectDelimiter(
  file: SourceFile,
  dialect: Omit<Dialect, 'delimiter'>,
): Promise<string> {
  const sample = await readHead(file.path, SAMPLE_BYTES);
  let best = { delimiter: ',', agreeing: 0, width: 1 };
  for (const delimiter of CANDIDATES) {
    const scanner = new CsvScanner(file, { ...dialect, delimiter });
    const widths: number[] = [];
    try {
      scanner.scanChunk(
        sample,
        sample.length < SAMPLE_BYTES,
        () => scanner.blank || widths.push(scanner.width),
      );
    } catch {
      // The rows so far still count; the full scan reports the fault if this delimiter wins.
    }
    const [width = 1] = widths;
    const agreeing = widths.filter((each) => each === width).length;
    if (width > 1 && (agreeing > best.agreeing || (agreeing === best.agreeing && width > best.width))) {
      best = { delimiter, agreeing, width };
    }
  }
  return best.delimiter;
}
