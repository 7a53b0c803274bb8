import * as z from 'zod';
import { flag, keys, wholeNumber } from '../../options.js';
import type { FileFormat } from '../format.js';

export const orcWriteOptions = keys({
  compression: z.enum(['zlib', 'snappy', 'zstd', 'none', 'uncompressed']).default('zlib'),
  /** A stripe ends after about this many rows, or at 64 MB. */
  stripeRows: wholeNumber.pipe(z.number().min(1)).default(1 << 20),
});

export const orc: FileFormat = {
  name: 'orc',
  extensions: ['orc'],
  // A CSV header may start with these letters too, but is followed by text.
  sniff: (head) => head.toString('latin1', 0, 3) === 'ORC' && head.some((byte) => byte < 9),
  // `mergeSchema` is accepted for Spark's sake: files are always merged by column name.
  readOptions: keys({ mergeSchema: flag.optional() }),
  writeOptions: orcWriteOptions,
  typed: true,
  onSpark: true,
  load: async () => ({ ...(await import('./read.js')), ...(await import('./write.js')) }),
};
