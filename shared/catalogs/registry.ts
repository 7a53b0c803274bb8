import * as z from 'zod';
import type { CatalogType } from './catalog.js';
import { glueCatalog, glueTable } from './glue-config.js';
import { unityCatalog, unityTable } from './unity-config.js';

const CATALOGS = [glueTable, unityTable] as const;

/** The `catalog` of a read or a write: one table of one catalog. */
export const catalogSchema = z.discriminatedUnion('type', CATALOGS, {
  error: () => `expected one of ${CATALOGS.map((each) => each.shape.type.value).join(', ')}`,
});
export type CatalogTable = z.output<typeof catalogSchema>;

export const CATALOG_TYPES: Record<CatalogTable['type'], CatalogType<CatalogTable>> = {
  glue: glueCatalog,
  unity: unityCatalog,
};
