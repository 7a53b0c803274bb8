import type * as z from 'zod';
import type { CredentialCache } from '../secrets/credential-cache.js';
import type { SecretReference } from '../secrets/reference.js';
import type { ObjectStore } from './object-store.js';

/** What a store may use to open itself. */
export interface StoreContext {
  /** The folder that relative local paths start from. */
  root: string;
  secrets: CredentialCache;
}

/** Where a connection's keys live, known without any request. */
export interface StoreAddress {
  /** The bucket or container, as in `s3://bucket`. For local disk, `file://`. */
  container: string;
  /** The connection's folder inside it, without a slash at either end. */
  prefix: string;
}

/** One kind of storage connection. Its module is light: `open` loads the SDK. */
export interface StoreType<Config extends { type: string }> {
  schema: z.ZodType<Config>;
  address(config: Config, root: string): StoreAddress;
  /** The connection that a full URI implies and the key in it, if the URI is of this kind. */
  parseUri(uri: string): { config: Config; key: string } | undefined;
  /** The secrets that `open` resolves, if they are not just the config's secret fields. */
  secrets?(config: Config): SecretReference[];
  /** What validation says about a config that works but is unwise. */
  warning?(config: Config, production: boolean): string | undefined;
  open(config: Config, context: StoreContext): Promise<ObjectStore>;
}
