import { CATALOG_TYPES } from '../../catalogs/registry.js';
import type { ReadSpec } from '../../connectors/read.js';
import type { WriteSpec } from '../../connectors/write.js';
import { formatOfName } from '../../formats/registry.js';
import { tableFormatNamed } from '../../tables/registry.js';
import { pathParams } from '../params.js';
import type { Findings } from './findings.js';
import { type Scope, requireConnection } from './scope.js';

export function checkCatalogRead({ path, connection }: ReadSpec, scope: Scope, findings: Findings): void {
  if (path !== undefined) findings.error('give "path" or "catalog", not both.');
  if (connection !== undefined) requireConnection(connection, scope, findings);
}

export function checkCatalogWrite({ catalog, format = '', path = '' }: WriteSpec, findings: Findings): void {
  if (!catalog) return;
  const { formats } = CATALOG_TYPES[catalog.type];
  if (!formats.includes(format))
    findings.error(`a ${catalog.type} catalog lists ${formats.join(' and ')} tables, not ${format}.`);
  else if (!tableFormatNamed(format) && formatOfName(path))
    findings.error('a table in a catalog is a folder, not one file.');
  if (pathParams(path).length > 0)
    findings.error('a table in a catalog has one place, so its path cannot hold a parameter.');
}
