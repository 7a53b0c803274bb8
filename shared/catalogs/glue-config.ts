import * as z from 'zod';
import { keys, text } from '../options.js';
import type { CatalogType } from './catalog.js';

/** Glue lowers the case of names, and Athena takes no other characters. */
const name = z.string().regex(/^[a-z0-9_]{1,255}$/, 'expected lower-case letters, digits and "_"');

export const glueTable = keys({
  type: z.literal('glue'),
  database: name,
  table: name,
  region: z.string().optional(),
  /** The account that owns the catalog, if it is another. */
  catalog_id: text.optional(),
  endpoint: z.url({ protocol: /^https?$/, error: 'expected an http or https URL' }).optional(),
});
export type GlueTable = z.output<typeof glueTable>;

export const glueCatalog: CatalogType<GlueTable> = {
  formats: ['delta', 'parquet'],
  reaches: (location) => location.startsWith('s3://'),
  open: async (config) => new (await import('./glue.js')).GlueClient(config),
};
