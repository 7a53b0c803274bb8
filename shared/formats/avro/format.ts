import * as z from 'zod';
import { keys } from '../../options.js';
import type { FileFormat } from '../format.js';

export const avroWriteOptions = keys({
  compression: z.enum(['snappy', 'deflate', 'zstd', 'zstandard', 'none', 'uncompressed']).default('snappy'),
  recordName: z
    .string()
    .regex(/^[A-Za-z_]\w*$/)
    .default('topLevelRecord'),
  recordNamespace: z
    .string()
    .regex(/^[A-Za-z_]\w*(\.[A-Za-z_]\w*)*$/)
    .optional(),
});

export const avro: FileFormat = {
  name: 'avro',
  extensions: ['avro'],
  sniff: (head) => head.toString('latin1', 0, 4) === 'Obj\x01',
  readOptions: keys({}),
  writeOptions: avroWriteOptions,
  typed: true,
  onSpark: true,
  load: async () => ({ ...(await import('./read.js')), ...(await import('./write.js')) }),
};
