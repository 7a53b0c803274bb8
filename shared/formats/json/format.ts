import * as z from 'zod';
import { flag, keys } from '../../options.js';
import type { FileFormat } from '../format.js';
import { spellingOptions } from '../text/spelling-options.js';

export const jsonReadOptions = keys({
  encoding: z.string().optional(),
  ...spellingOptions,
  /** The keys that lead to the array of rows in each document, such as `data.items`. JSONPath's `$.` and `[*]` may be there. */
  recordsPath: z
    .string()
    .transform((path) => path.replace(/^\$\.|\[\*?\]/g, ''))
    .pipe(z.string().min(1, 'expected keys such as "data.items"'))
    .optional(),
  /** Accepted for Spark's sake: lines, an array and a single document are told apart by their content. */
  multiLine: flag.optional(),
});

export const jsonWriteOptions = keys({
  /** One array, in place of one object a line. */
  array: flag.default(false),
  compression: z.enum(['none', 'gzip']).default('none'),
});

export const json: FileFormat = {
  name: 'json',
  extensions: ['json', 'geojson'],
  sniff: (head) => /^\s*(\{\s*["}]|\[\s*[{\]])/.test(head.toString()),
  readOptions: jsonReadOptions,
  writeOptions: jsonWriteOptions,
  typed: false,
  onSpark: true,
  load: () => import('./codec.js'),
};

export const jsonl: FileFormat = { ...json, name: 'jsonl', extensions: ['jsonl', 'ndjson'] };
