// Optimistic concurrency: plan on a snapshot, commit after whatever came since, and plan again on a conflict.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import pMap from 'p-map';
import { backoffMs } from '../../../backoff.js';
import type { Engine } from '../../../engine/engine.js';
import { ConflictError, messageOf, WriteError } from '../../../errors.js';
import type { Logger } from '../../../log.js';
import type { Filter } from '../../../sql/filter.js';
import { STORAGE_CONCURRENCY, uriOf } from '../../../storage/object-store.js';
import type { Action } from '../log/actions.js';
import { requireSupport } from '../log/features.js';
import { decodePath, type TableFolder } from '../log/paths.js';
import { checkpointInterval, HOUR, isEnabled, logRetention } from '../log/properties.js';
import { listCommits, logKey, readCommit } from '../log/segment.js';
import { loadSnapshot, requireSnapshot, type Snapshot, type TableDefinition } from '../log/snapshot.js';
import { type Base, commitBody, nextVersion, putCommit } from './commit.js';
import { DataFiles } from './data-files.js';
import type { LedgerCommit } from './ledger-commit.js';

export interface CommitContext {
  engine: Engine;
  log: Logger;
  /** For how long to go on while other writers win. */
  commitTimeoutSeconds?: number;
  compression?: string;
  userMetadata?: string;
}

/** The operation that changes columns, and brings no rows. */
export const CHANGE_COLUMN = 'CHANGE COLUMN';

/** What one commit does. */
export interface Change {
  /** With `parameters` and `metrics`, what history shows, in Spark's words. */
  operation: string;
  parameters: Record<string, string | undefined>;
  metrics: Record<string, number | undefined>;
  /** The table's protocol and metadata after it. */
  definition: TableDefinition;
  actions: Action[];
  /** The rows that it was planned on. A blind append depends on none. */
  dependsOn?: Filter | 'all';
  ledger?: LedgerCommit;
}

/** Plans a change to a snapshot, or to no table. Undefined when there is nothing to do. */
export type Planner = (snapshot: Snapshot | undefined, files: DataFiles) => Promise<Change | undefined>;

export interface Outcome {
  /** The new version, or the present one if there was nothing to do. */
  version: number;
  committed?: Change;
}

/** Whether other writers' actions make the change invalid, so that it must be planned again. */
async function conflicts(
  engine: Engine,
  { actions, dependsOn, definition, ledger }: Change,
  commits: readonly Action[][],
): Promise<boolean> {
  const others = commits.flat();
  const appIds = new Set(ledger?.txns.flatMap(({ txn }) => txn?.appId ?? []));
  const removed = new Set(actions.flatMap(({ remove }) => (remove ? decodePath(remove.path) : [])));
  const clashes = ({ protocol, metaData, txn, add, remove }: Action): unknown =>
    protocol ??
    metaData ??
    (txn
      ? appIds.has(txn.appId)
      : dependsOn === 'all'
        ? (add ?? remove)
        : remove && removed.has(decodePath(remove.path)));
  if (others.some(clashes) || (await ledger?.conflicts(commits))) return true;
  const added = others.flatMap(({ add }) => (add?.dataChange ? add : []));
  if (typeof dependsOn !== 'object' || added.length === 0) return false;
  return (await import('../read/prune.js')).anyMayMatch(engine, definition, added, dependsOn);
}

/** The commits from a version on, as far as they have no gap. */
async function commitsFrom(table: TableFolder, first: number): Promise<Action[][]> {
  const files = (await listCommits(table, first)).filter(({ version }, at) => version === first + at);
  return pMap(files, ({ version }) => readCommit(table, version), { concurrency: STORAGE_CONCURRENCY });
}

/**
 * Whether our next version was taken and then removed by log clean-up, so that it only looks free. That needs a short
 * log retention.
 */
async function isOvertaken(table: TableFolder, base: Base): Promise<boolean> {
  if (!base.snapshot || logRetention(base.snapshot.metadata) > 24 * HOUR) return false;
  const version = nextVersion(base);
  if (await table.store.head(logKey(table, version - 1))) return false;
  return (await listCommits(table, version)).length > 0;
}

function commitInfo(
  { userMetadata }: CommitContext,
  change: Change,
  snapshot: Snapshot | undefined,
): Record<string, unknown> {
  const metrics = Object.entries(change.metrics).flatMap(([name, value]) =>
    value === undefined ? [] : [[name, String(value)]],
  );
  return {
    operation: change.operation,
    operationParameters: change.parameters,
    readVersion: snapshot?.version,
    isolationLevel: 'Serializable',
    isBlindAppend: change.dependsOn === undefined && !change.actions.some((action) => action.remove),
    operationMetrics: Object.fromEntries(metrics),
    userMetadata,
    engineInfo: 'lakestep',
    lakestep: change.ledger?.origin,
    txnId: randomUUID(),
  };
}

/** Checkpoints on the interval, and also when one was missed. The commit stands whatever happens here. */
async function checkpointIfDue(
  { engine, log }: CommitContext,
  { table, metadata }: TableDefinition,
  base: Base,
): Promise<void> {
  const [version, interval] = [nextVersion(base), checkpointInterval(metadata)];
  const behind = (base.snapshot?.version ?? 0) - (base.snapshot?.checkpoint?.version ?? 0);
  if (version === 0 || (version % interval !== 0 && behind < 3 * interval)) return;
  try {
    const { cleanLog, writeCheckpoint } = await import('./write-checkpoint.js');
    const snapshot = await requireSnapshot(engine, table, version);
    await writeCheckpoint(engine, snapshot);
    await cleanLog(snapshot);
  } catch (error) {
    log.warn(`Version ${version} is committed, but its checkpoint failed: ${messageOf(error)}`);
  }
}

export function requireRemovable({ table, metadata }: Snapshot): void {
  if (!isEnabled(metadata, 'delta.appendOnly')) return;
  throw new WriteError(
    `${uriOf(table)} is append-only (delta.appendOnly), so no row may be changed or removed.`,
    { code: 'APPEND_ONLY' },
  );
}

/** Makes one commit, or none. The files of attempts that lost are deleted. */
export async function transact(context: CommitContext, table: TableFolder, plan: Planner): Promise<Outcome> {
  const { engine, log, commitTimeoutSeconds = 300 } = context;
  const files = new DataFiles(engine, table, context.compression);
  /** The change that is, or may be, in the log. */
  let published: Change | undefined;
  let deadline: number | undefined;
  let losses = 0;
  const backOff = async (): Promise<void> => {
    deadline ??= Date.now() + commitTimeoutSeconds * 1000;
    if (Date.now() >= deadline)
      throw new ConflictError(
        `Other writers kept changing ${uriOf(table)} for ${commitTimeoutSeconds} s; nothing was committed. Run again.`,
      );
    await sleep(backoffMs({ first: 10, cap: 1000, jitter: 1 }, ++losses));
  };
  try {
    for (;;) {
      const snapshot = await loadSnapshot(engine, table);
      if (snapshot) requireSupport(snapshot, 'write');
      const change = await plan(snapshot, files);
      if (!change) return { version: snapshot?.version ?? -1 };
      if (snapshot && change.actions.some(({ remove }) => remove?.dataChange)) requireRemovable(snapshot);
      const info = commitInfo(context, change, snapshot);
      const { ledger } = change;
      const base: Base = { snapshot, since: [] };
      while (!(await isOvertaken(table, base))) {
        const txns = ledger ? [...ledger.txns, ...(await ledger.place(base))] : [];
        const body = await commitBody(change.definition, base, info, [...txns, ...change.actions]);
        published = change;
        if (await putCommit(table, nextVersion(base), body)) {
          await ledger?.committed(base).catch((error: unknown) => {
            log.warn(
              `Version ${nextVersion(base)} is committed, but its ledger was not indexed: ${messageOf(error)}`,
            );
          });
          await checkpointIfDue(context, change.definition, base);
          return { version: nextVersion(base), committed: change };
        }
        published = undefined;
        await backOff();
        const others = await commitsFrom(table, nextVersion(base));
        if (await conflicts(engine, change, others)) break;
        base.since.push(...others);
      }
    }
  } finally {
    await files.discardExcept(published?.actions ?? [], published?.ledger?.files).catch((error: unknown) => {
      log.warn(`Unused files stay in ${uriOf(table)} until a vacuum: ${messageOf(error)}`);
    });
  }
}
