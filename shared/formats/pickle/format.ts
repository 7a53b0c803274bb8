import * as z from 'zod';
import { flag, keys, wholeNumber } from '../../options.js';
import type { FileFormat } from '../format.js';

export const pickleReadOptions = keys({
  allow_untrusted_pickle: flag
    .default(false)
    .refine((allowed) => allowed === true, 'reading pickle needs the option "allow_untrusted_pickle: true"'),
  /** -1 is the default limit, and 0 is none. */
  max_records: z.union([wholeNumber, z.literal([-1, '-1']).transform(Number)]).default(-1),
});

export const pickle: FileFormat = {
  name: 'pickle',
  extensions: ['pkl', 'pickle'],
  sniff: (head) => /^800[2-5]/.test(head.toString('hex', 0, 2)),
  readOptions: pickleReadOptions,
  typed: false,
  load: () => import('./read.js'),
};
