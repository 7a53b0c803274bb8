import { readFileSync } from 'node:fs';
import { ConfigurationError, messageOf } from '../errors.js';
import type { ConnectOptions } from './dialect.js';

/** PostgreSQL's names. `prefer` and `require` encrypt, and trust any certificate. */
export type TlsMode = 'disable' | 'prefer' | 'require' | 'verify-ca' | 'verify-full';

const MODES = new Map<string, TlsMode>([
  ['disable', 'disable'],
  ['disabled', 'disable'],
  ['allow', 'prefer'],
  ['prefer', 'prefer'],
  ['preferred', 'prefer'],
  ['require', 'require'],
  ['required', 'require'],
  ['trust', 'require'],
  ['verify-ca', 'verify-ca'],
  ['verify-full', 'verify-full'],
  ['verify-identity', 'verify-full'],
]);

export const TLS_PROPERTIES = ['sslrootcert', 'sslcert', 'sslkey', 'sslpassword'];

/** The `sslmode` property, in any driver's spelling. */
export function tlsMode({ properties: { sslmode } }: ConnectOptions): TlsMode | undefined {
  const mode = MODES.get(sslmode?.toLowerCase().replace('_', '-') ?? '');
  if (mode || sslmode === undefined) return mode;
  throw new ConfigurationError(
    `"sslmode" cannot be "${sslmode}". Choose from: disable, prefer, require, verify-ca, verify-full.`,
  );
}

/** A certificate or key that a property gives as PEM text or as a file. */
export function pem(options: ConnectOptions, property: string): string | undefined {
  const value = options.properties[property];
  if (value === undefined || value.includes('-----BEGIN')) return value;
  try {
    return readFileSync(options.resolvePath(value), 'utf8');
  } catch (cause) {
    throw new ConfigurationError(`Cannot read "${property}": ${messageOf(cause)}`, { cause });
  }
}

export interface TlsSettings {
  ca?: string;
  cert?: string;
  key?: string;
  passphrase?: string;
  rejectUnauthorized: boolean;
}

export function tlsSettings(options: ConnectOptions, mode: TlsMode): TlsSettings {
  const ca = pem(options, 'sslrootcert') ?? pem(options, 'serversslcert');
  return {
    ca,
    cert: pem(options, 'sslcert'),
    key: pem(options, 'sslkey'),
    passphrase: options.properties.sslpassword,
    // Whoever names a certificate authority means it to be used.
    rejectUnauthorized: mode.startsWith('verify') || ca !== undefined,
  };
}
