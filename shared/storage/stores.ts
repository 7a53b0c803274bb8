import { resolve } from 'node:path';
import type * as z from 'zod';
import { ConfigurationError } from '../errors.js';
import { suggestion } from '../message-text.js';
import { type SecretReference, secretsIn } from '../secrets/reference.js';
import { azureConnection, azureStoreType } from './azure-connection.js';
import { gcsConnection, gcsStoreType } from './gcs-connection.js';
import {
  localConnection,
  localStoreType,
  memoryConnection,
  memoryStoreType,
  splitLocalPath,
} from './local-connection.js';
import { type Location, type ObjectStore, folderPrefix, joinKey, keyOfPath } from './object-store.js';
import { renewingStore } from './renewing-store.js';
import { s3Connection, s3StoreType } from './s3-connection.js';
import type { StoreAddress, StoreContext, StoreType } from './store-type.js';
import { databricksConnection, databricksStoreType } from './workspace/connection.js';

/** The config of every kind of storage connection. */
export const STORE_CONNECTIONS = [
  localConnection,
  memoryConnection,
  s3Connection,
  databricksConnection,
  azureConnection,
  gcsConnection,
] as const;
export type StoreConnection = z.output<(typeof STORE_CONNECTIONS)[number]>;

const STORE_TYPES: Record<StoreConnection['type'], StoreType<StoreConnection>> = {
  local: localStoreType,
  memory: memoryStoreType,
  s3: s3StoreType,
  databricks: databricksStoreType,
  azure_adls: azureStoreType,
  gcs: gcsStoreType,
};

export function isStoreConnection(config: { type: string }): config is StoreConnection {
  return config.type in STORE_TYPES;
}

export function isUri(path: string): boolean {
  return /^([a-z][a-z0-9+]+:\/\/|(file|dbfs):\/)/i.test(path);
}

function storeAddress(config: StoreConnection, root: string): StoreAddress {
  return STORE_TYPES[config.type].address(config, root);
}

/** The secrets that a connection of any type needs. */
export function secretsOfConnection(config: { type: string }): SecretReference[] {
  return (isStoreConnection(config) && STORE_TYPES[config.type].secrets?.(config)) || secretsIn(config);
}

export function connectionWarning(config: { type: string }, production: boolean): string | undefined {
  return isStoreConnection(config) ? STORE_TYPES[config.type].warning?.(config, production) : undefined;
}

/** A path as a node or a command gives it: in a connection, a full URI, or a local path. */
export interface PathReference {
  connection?: string;
  path?: string;
}

/** Opens the stores of a project's connections, each once, and finds what a path points to. */
export class Stores {
  private readonly opened = new Map<string, Promise<ObjectStore>>();

  constructor(
    private readonly connections: Readonly<Record<string, { type: string }>>,
    private readonly context: StoreContext,
  ) {}

  async locate(reference: PathReference): Promise<Location> {
    const { config, key } = this.resolve(reference);
    const id = JSON.stringify(config);
    const store = this.opened.get(id) ?? this.open(config);
    this.opened.set(id, store);
    store.catch(() => this.opened.delete(id));
    return { store: await store, key };
  }

  /** The container and the full key in it that a reference points to. Makes no request. */
  address(reference: PathReference): StoreAddress {
    const { config, key } = this.resolve(reference);
    const { container, prefix } = storeAddress(config, this.context.root);
    return { container, prefix: joinKey(prefix, key) };
  }

  /** The connection and key that a reference stands for. Makes no request. */
  resolve({ connection, path = '' }: PathReference): { config: StoreConnection; key: string } {
    // As a local path, the URL would become a folder's name, password and all.
    if (/^jdbc:/i.test(path))
      throw new ConfigurationError(
        'A jdbc: address names a database, which can only be read, as format jdbc.',
      );
    const named = connection === undefined ? undefined : this.named(connection);
    if (!isUri(path)) {
      return named
        ? { config: named, key: keyOfPath(path) }
        : splitLocalPath(resolve(this.context.root, path));
    }
    const implied = Object.values(STORE_TYPES).flatMap((type) => type.parseUri(path) ?? [])[0];
    if (!implied)
      throw new ConfigurationError(
        `"${path}" is not a storage address that lakestep knows. Start it with s3://, abfss://, gs://, dbfs:/ or file://, or with jdbc: for a database.`,
      );
    const { container, prefix } = storeAddress(implied.config, this.context.root);
    const key = joinKey(prefix, keyOfPath(implied.key));
    // A connection that covers the address lends it its endpoint and credentials.
    for (const config of named ? [named] : Object.values(this.connections).filter(isStoreConnection)) {
      const own = storeAddress(config, this.context.root);
      if (own.container === container && `${key}/`.startsWith(folderPrefix(own.prefix))) {
        return { config, key: joinKey(key.slice(own.prefix.length)) };
      }
    }
    if (named) throw new ConfigurationError(`${path} is outside connection "${connection}".`);
    return { config: implied.config, key: keyOfPath(implied.key) };
  }

  private open(config: StoreConnection): Promise<ObjectStore> {
    const open = (): Promise<ObjectStore> => STORE_TYPES[config.type].open(config, this.context);
    const held = secretsOfConnection(config).filter((each) => typeof each !== 'string');
    return held.length === 0 ? open() : renewingStore(this.context.secrets, held, open);
  }

  private named(name: string): StoreConnection {
    const config = this.connections[name];
    if (!config) {
      throw new ConfigurationError(
        `There is no connection "${name}".${suggestion(name, Object.keys(this.connections))}`,
      );
    }
    if (!isStoreConnection(config)) {
      throw new ConfigurationError(`Connection "${name}" is of type ${config.type}, which holds no files.`);
    }
    return config;
  }
}
