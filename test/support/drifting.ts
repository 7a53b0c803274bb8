// A project whose files drift, for tests that look at types as well as values.
import { readFileSync } from 'node:fs';
import { copy, tableDetail } from '../../shared/index.js';
import { shop, TABLE, type ShopConfig } from './shop.js';
import { lines, workspace } from './workspace.js';

interface Drifting extends ShopConfig {
  sql?: string;
  read?: object;
  write?: object;
  drift?: object;
  node?: object;
}

async function wrap(config: Drifting, open: (config: ShopConfig) => ReturnType<typeof shop>) {
  const { sql, read, write, drift, node, ...rest } = config;
  const raw = {
    name: 'raw',
    read: { ...read },
    transform: sql && { sql },
    write: { ...TABLE, ...write },
    ...node,
  };
  const own = await open({ nodes: [raw], settings: { drift }, ...rest });
  const store = (file: string, content: string | Uint8Array) => own.write(`landing/in/${file}`, content);
  /** Loads files together, and gives each one's outcome: `loaded`, or the message of its error. */
  async function together(files: Record<string, string | Uint8Array>) {
    const paths = Object.entries(files).map(([file, content]) => store(file, content));
    const outcomes = await own.project.ingest(config.pipeline ?? 'p', paths, { isolate: config.isolate });
    return outcomes.map((each) => (each.status === 'failed' ? each.error.message : each.status));
  }
  return {
    ...own,
    together,
    /** Loads one file. */
    load: async (file: string, content: string | Uint8Array) => (await together({ [file]: content }))[0],
    /** One expression over the table's rows, in the order of `id`, as exact JSON text. */
    async values(expression: string, table = 't') {
      const found = await lines(own.lake(table), { sql: `SELECT ${expression} AS v FROM input ORDER BY id` });
      return found.map((line) => line.slice('{"v":'.length, -1)).join(' ');
    },
    async types(table = 't') {
      const { columns } = await tableDetail(own.lake(table));
      return Object.fromEntries(columns.map(({ name, type }) => [name, type]));
    },
    version: async (table = 't') => (await tableDetail(own.lake(table))).version,
    change: (changed: Drifting) => wrap({ ...config, ...changed }, own.change),
  };
}

export const drifting = (config: Drifting = {}) => wrap(config, shop);

export const FILTER = 'SELECT * FROM raw WHERE id > 0';

/** The rows of a query as a Parquet file. */
export async function parquet(sql: string) {
  const space = workspace({ 'one.csv': 'a\n1\n' });
  await copy(space.path('one.csv'), space.path('a.parquet'), { sql });
  return readFileSync(space.path('a.parquet'));
}
