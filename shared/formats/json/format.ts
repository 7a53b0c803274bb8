import * as z from 'zod';
import { flag, keys } from '../../options.js';
import type { FileFormat } from '../format.js';
import { spellingOptions } from '../text/spelling-options.js';

export const jsonReadOptions = keys({
  encoding: z.string().optional(),
  ...spellingOptions,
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
