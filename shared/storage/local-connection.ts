import { parse, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as z from 'zod';
import { keys, text } from '../options.js';
import { LocalStore } from './local.js';
import { MemoryStore } from './memory.js';
import { joinKey } from './object-store.js';
import type { StoreType } from './store-type.js';

export const localConnection = keys({ type: z.literal('local'), base_path: text.default('.') });
type LocalConnection = z.output<typeof localConnection>;

/** An absolute path as a connection to its file system's root, and a key. */
export function splitLocalPath(path: string): { config: LocalConnection; key: string } {
  const { root } = parse(path);
  return { config: { type: 'local', base_path: root }, key: path.slice(root.length).replaceAll(sep, '/') };
}

export const localStoreType: StoreType<LocalConnection> = {
  schema: localConnection,
  address: (config, root) => ({
    container: 'file://',
    prefix: joinKey(resolve(root, config.base_path).replaceAll(sep, '/')),
  }),
  parseUri: (uri) => (uri.startsWith('file:/') ? splitLocalPath(fileURLToPath(uri)) : undefined),
  open: async (config, { root }) => new LocalStore(resolve(root, config.base_path)),
};

export const memoryConnection = keys({ type: z.literal('memory'), name: text.default('memory') });
const memoryStores = new Map<string, MemoryStore>();

/** Connections of one name share their objects for the life of the process. */
export const memoryStoreType: StoreType<z.output<typeof memoryConnection>> = {
  schema: memoryConnection,
  address: ({ name }) => ({ container: `memory://${name}`, prefix: '' }),
  parseUri(uri) {
    const [, name, key = ''] = /^memory:\/\/([^/]+)\/?(.*)$/s.exec(uri) ?? [];
    return name === undefined ? undefined : { config: { type: 'memory', name }, key };
  },
  async open({ name }) {
    const store = memoryStores.get(name) ?? new MemoryStore(name);
    memoryStores.set(name, store);
    return store;
  },
};
