// What a plan's database reads ask of a bundle: their drivers and their certificates.
import { cp } from 'node:fs/promises';
import { isAbsolute, join, normalize } from 'node:path';
import type { Plan } from '../../shared/config/plan.js';
import { readConnector } from '../../shared/connectors/registry.js';
import { isJdbcUrl, jdbcReadOptions, usesOdbc, withConnection } from '../../shared/databases/options.js';
import { DATABASES, schemeOf } from '../../shared/databases/registry.js';
import { parseUrl } from '../../shared/databases/url.js';
import { ConfigurationError, messageOf } from '../../shared/errors.js';

/** The drivers that lakestep imports itself. It loads any other from `node_modules`, so that one is copied. */
export const BUNDLED_DRIVERS = ['pg', 'mysql2'];
const CERTIFICATES = ['sslrootcert', 'serversslcert', 'sslcert'];

export interface DatabaseRead {
  drivers: string[];
  /** Relative to the project's folder. */
  files: string[];
}

export function databaseReads({ pipelines, connections }: Plan): DatabaseRead[] {
  return pipelines
    .flatMap(({ nodes }) => nodes)
    .flatMap(({ name, read }) => {
      if (!read || readConnector(read)?.connection !== 'jdbc') return [];
      const named = connections[read.connection ?? ''];
      const options = withConnection(
        jdbcReadOptions.parse(read.options ?? {}),
        named?.type === 'jdbc' ? named : undefined,
        read.path,
      );
      const url = typeof options.url === 'string' && isJdbcUrl(options.url) ? options.url : undefined;
      const scheme = schemeOf(url ?? '') ?? options.dialect;
      const refuse = (reason: string, code?: string): never => {
        throw new ConfigurationError(
          `Node "${name}" cannot be deployed: ${reason}`,
          code === undefined ? {} : { code },
        );
      };
      if (scheme === 'sqlite') refuse('a function does not have its SQLite file.');
      if (scheme === 'odbc' || usesOdbc(options))
        refuse('a function has no ODBC driver. Use the native engine.');

      const given = Object.entries(options.properties ?? {}).flatMap(([key, value]): [string, string][] =>
        typeof value === 'string' ? [[key.toLowerCase(), value]] : [],
      );
      const address = url === undefined || url.includes('${') ? undefined : parseUrl(url);
      const properties = { ...Object.fromEntries(given), ...address?.properties };
      if (address?.password || properties.sslkey !== undefined)
        refuse(
          'its password or "sslkey" would go with the code. Give it as { provider, name }.',
          'SECRET_IN_CONFIG',
        );
      const files = CERTIFICATES.flatMap((key) => properties[key] ?? []).filter(
        (each) => !each.includes('-----BEGIN') && !isAbsolute(each),
      );
      if (files.some((file) => normalize(file).startsWith('..')))
        refuse("its certificate lies outside the project's folder.");
      // A URL in a secret, with no `dialect` beside it, may be for either of the usual drivers.
      const driver = DATABASES.find(({ schemes }) => schemes.includes(scheme ?? ''))?.driver;
      return { drivers: driver === undefined ? BUNDLED_DRIVERS : [driver], files };
    });
}

export async function copyCertificates(
  reads: readonly DatabaseRead[],
  root: string,
  outdir: string,
): Promise<void> {
  for (const file of new Set(reads.flatMap(({ files }) => files))) {
    await cp(join(root, file), join(outdir, file), { dereference: true }).catch((cause: unknown) => {
      throw new ConfigurationError(`Cannot add certificate ${file} to the bundle: ${messageOf(cause)}`, {
        cause,
      });
    });
  }
}
