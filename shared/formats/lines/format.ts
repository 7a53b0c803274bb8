import * as z from 'zod';
import { keys } from '../../options.js';
import type { FileFormat } from '../format.js';

export const textReadOptions = keys({ encoding: z.string().optional() });

/** One row a line, as Spark's format of this name. `.txt` belongs to CSV, and no content is taken for it. */
export const text: FileFormat = {
  name: 'text',
  extensions: ['text'],
  sniff: () => false,
  readOptions: textReadOptions,
  typed: false,
  load: () => import('./read.js'),
};
