import * as z from 'zod';
import { flag, keys } from '../../options.js';
import type { FileFormat } from '../format.js';

const parquetCompression = z.enum(['snappy', 'zstd', 'gzip', 'none', 'uncompressed']).default('snappy');

export const parquetWriteOptions = keys({ compression: parquetCompression });

export const parquet: FileFormat = {
  name: 'parquet',
  extensions: ['parquet', 'parq', 'pq'],
  sniff: (head) => head.toString('latin1', 0, 4) === 'PAR1',
  // `mergeSchema` is accepted for Spark's sake: files are always merged by column name.
  readOptions: keys({ mergeSchema: flag.optional() }),
  writeOptions: parquetWriteOptions,
  typed: true,
  onSpark: true,
  load: () => import('./codec.js'),
};

/** The engine's name for a `compression` option. */
export function codecSql(compression: string): string {
  return `COMPRESSION ${compression === 'none' ? 'uncompressed' : compression}`;
}
