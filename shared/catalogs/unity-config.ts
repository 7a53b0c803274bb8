import * as z from 'zod';
import { type Problem, flag, keys, text } from '../options.js';
import type { CatalogType } from './catalog.js';

export const unityTable = keys({
  type: z.literal('unity'),
  /** On a write, by default its own `table`. */
  table: z
    .string()
    .regex(/^[^\s./]+(\.[^\s./]+){2}$/, 'expected catalog.schema.table')
    .optional(),
  /** The Databricks connection, where there are several. */
  connection: z.string().optional(),
  /** Whether a missing catalog or schema is created. */
  create: flag.optional(),
  comment: text.optional(),
  column_comments: z.record(z.string(), text).optional(),
  tags: z.record(z.string(), text).optional(),
  optimize: flag.optional(),
  vacuum: flag.optional(),
});
export type UnityTable = z.output<typeof unityTable>;

export const unityCatalog: CatalogType<UnityTable> = {
  formats: ['delta'],
  reaches: (location) => /^(s3|abfss|gs):\/\//.test(location),
  open: async (config, context) => new (await import('./unity.js')).UnityClient(config, context),
};

/** What is wrong with a write's entry, once its `table` has been filled in from the write's own. */
export function unityProblems(config: UnityTable): Problem[] {
  const named = config.table !== undefined && unityTable.safeParse(config).success;
  return named ? [] : [{ path: [], message: 'a unity catalog needs "table", as catalog.schema.table.' }];
}
