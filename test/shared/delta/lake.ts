import { readFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { Engine } from '../../../shared/engine/engine.js';
import { type Relation, where } from '../../../shared/engine/relation.js';
import { rowJsonSql } from '../../../shared/engine/render.js';
import { createLogger } from '../../../shared/log.js';
import { filterSql } from '../../../shared/sql/filter.js';
import { parseFilter } from '../../../shared/sql/parse-filter.js';
import { LocalStore } from '../../../shared/storage/local.js';
import { MemoryStore } from '../../../shared/storage/memory.js';
import { listAll, type ObjectStore } from '../../../shared/storage/object-store.js';
import type { Action } from '../../../shared/tables/delta/log/actions.js';
import { openLedger } from '../../../shared/tables/delta/log/ledger.js';
import type { TableFolder } from '../../../shared/tables/delta/log/paths.js';
import { loadSnapshot } from '../../../shared/tables/delta/log/snapshot.js';
import { pruneFiles } from '../../../shared/tables/delta/read/prune.js';
import { scanFiles } from '../../../shared/tables/delta/read/scan.js';
import type { DeltaWrite } from '../../../shared/tables/delta/write/plan-rows.js';
import { writeDelta } from '../../../shared/tables/delta/write/write.js';
import { warnings, workspace } from '../../support/workspace.js';

export type Write = Partial<Omit<DeltaWrite, 'replaceWhere'>> & { replaceWhere?: string };

/** A table, and one engine to write and read it with. Rows go in as a SELECT. */
export async function lake(store: ObjectStore = new MemoryStore(), key = 't') {
  const engine = await Engine.open({ threads: 1 });
  onTestFinished(() => engine.close());
  const { messages, log } = warnings();
  const context = { engine, log: createLogger(log) };
  const rowsOf = async ({ sql, columns }: Relation) =>
    (await engine.texts(`SELECT ${rowJsonSql(columns)} FROM (${sql}) ORDER BY ALL`)).map(([row]) =>
      JSON.parse(row),
    );

  const on = (table: TableFolder) => {
    const snapshot = (version?: number) => loadSnapshot(engine, table, version);
    const files = async (condition?: string) =>
      pruneFiles(engine, await snapshot(), condition && (await parseFilter(condition)));
    return {
      engine,
      context,
      table,
      warnings: messages,
      snapshot,
      state: async () => openLedger(engine, table, await snapshot()).state(),
      files,
      rowsOf,
      write: async (sql: string, { replaceWhere, ...options }: Write = {}) =>
        writeDelta(table, await engine.relation(sql), {
          ...context,
          mode: replaceWhere ? 'overwrite' : options.keys ? 'upsert' : 'append',
          loads: [],
          replaceWhere: replaceWhere && (await parseFilter(replaceWhere)),
          ...options,
        }),
      /** In the order of their JSON text. */
      async rows({ version, filter: condition }: { version?: number; filter?: string } = {}) {
        const state = await snapshot(version);
        const filter = condition && (await parseFilter(condition));
        const all = await scanFiles(engine, state, await pruneFiles(engine, state, filter));
        return rowsOf(filter ? where(all, filterSql(filter)) : all);
      },
      /** The keys outside the log, relative to the table. */
      stored: async () =>
        (await listAll(table.store, `${table.key}/`))
          .map((file) => file.key.slice(table.key.length + 1))
          .filter((name) => !name.startsWith('_delta_log/')),
      /** Commits actions by hand, as another writer would. */
      commit: (version: number, actions: Action[]) =>
        table.store.put(
          `${table.key}/${logName(version)}`,
          Buffer.from(actions.map((action) => JSON.stringify(action)).join('\n')),
        ),
      /** The same engine on another table, or on this one through another store. */
      at: (other: ObjectStore, otherKey = table.key) => on({ store: other, key: otherKey }),
    };
  };
  return on({ store, key });
}

/** The same in a temp folder, where the public API and other programs can reach it at `path`. */
export async function localLake() {
  const space = workspace();
  const actions = (version: number): Action[] =>
    readFileSync(space.path(`t/${logName(version)}`), 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  return { ...(await lake(new LocalStore(space.root))), space, path: space.path('t'), actions };
}

export function logName(version: number, suffix = 'json') {
  return `_delta_log/${String(version).padStart(20, '0')}.${suffix}`;
}

export type Call = { method: string; key: string };

/** A store whose every call goes through `around`, which may delay it, fail it or lose its reply. */
export function intercepted(
  store: ObjectStore,
  around: <T>(call: Call, proceed: () => Promise<T>) => Promise<T>,
): ObjectStore {
  const via =
    (method: string) =>
    (key, ...rest) =>
      around({ method, key: String(key) }, () => store[method](key, ...rest));
  return {
    uri: (key) => store.uri(key),
    head: via('head'),
    get: via('get'),
    put: via('put'),
    delete: via('delete'),
    deleteVersion: via('deleteVersion'),
    async *list(prefix, options) {
      yield* await around({ method: 'list', key: prefix }, () => listAll(store, prefix, options));
    },
  };
}

export const isCommit = ({ method, key }: Call) => method === 'put' && /\/\d{20}\.json$/.test(key);

/** A store on which `meanwhile` happens just before the first commit. */
export function pausedBeforeCommit(store: ObjectStore, meanwhile: () => Promise<unknown>) {
  let paused = false;
  return intercepted(store, async (call, proceed) => {
    if (isCommit(call) && !paused) {
      paused = true;
      await meanwhile();
    }
    return proceed();
  });
}
