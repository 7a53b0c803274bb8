// One attempt at one version of the log.
import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '../../../backoff.js';
import { messageOf, toLakestepError, WriteError } from '../../../errors.js';
import { getBytesIfPresent, type Location, uriOf } from '../../../storage/object-store.js';
import { type Action, type Metadata, recordCount } from '../log/actions.js';
import { supports } from '../log/features.js';
import { isEnabled } from '../log/properties.js';
import { logKey, readCommit } from '../log/segment.js';
import type { Snapshot, TableDefinition } from '../log/snapshot.js';

const PUT_ATTEMPTS = 3;
const REFUSED_ATTEMPTS = 8;
const ROW_TRACKING = 'delta.rowTracking';

/** What a commit builds on. */
export interface Base {
  /** Undefined for a new table. */
  snapshot: Snapshot | undefined;
  /** The commits that others made since, none of them in conflict with this one. */
  since: Action[][];
}

export function nextVersion({ snapshot, since }: Base): number {
  return (snapshot?.version ?? -1) + since.length + 1;
}

/** "Row Tracking" in the protocol: new files get ids above the high water mark. */
function withRowIds(actions: Action[], { protocol, metadata }: TableDefinition, base: Base): Action[] {
  if (!supports(protocol, 'rowTracking') || isEnabled(metadata, 'delta.rowTrackingSuspended')) return actions;
  const latest = base.since
    .flat()
    .findLast((action) => action.domainMetadata?.domain === ROW_TRACKING)?.domainMetadata;
  const domain: { rowIdHighWaterMark?: number } = JSON.parse(
    latest?.configuration ?? base.snapshot?.domains.get(ROW_TRACKING) ?? '{}',
  );
  let mark = domain.rowIdHighWaterMark ?? -1;
  const numbered = actions.map((action): Action => {
    const count = action.add && action.add.baseRowId === undefined ? recordCount(action.add) : undefined;
    if (!action.add || count === undefined) return action;
    mark += count;
    return {
      add: { ...action.add, baseRowId: mark - count + 1, defaultRowCommitVersion: nextVersion(base) },
    };
  });
  const configuration = JSON.stringify({ rowIdHighWaterMark: mark });
  return [...numbered, { domainMetadata: { domain: ROW_TRACKING, configuration, removed: false } }];
}

/** "In-Commit Timestamps" in the protocol: later than the commit before, whatever the clock says. */
async function inCommitTimestamp(table: Location, base: Base): Promise<number> {
  const previous = nextVersion(base) - 1;
  const file = previous < 0 ? undefined : await table.store.head(logKey(table, previous));
  const actions = base.since.at(-1) ?? (file ? await readCommit(table, previous) : []);
  const stated = actions.find((action) => action.commitInfo)?.commitInfo?.inCommitTimestamp;
  return Math.max(Date.now(), Number(stated ?? file?.modified ?? 0) + 1);
}

/** The text of a commit: the actions, with all that depends on its place in the log. */
export async function commitBody(
  definition: TableDefinition,
  base: Base,
  info: Record<string, unknown>,
  changes: readonly Action[],
): Promise<Buffer> {
  const { snapshot } = base;
  const timed = (metadata: Metadata): boolean => isEnabled(metadata, 'delta.enableInCommitTimestamps');
  const time = timed(definition.metadata) ? await inCommitTimestamp(definition.table, base) : undefined;
  let { metadata } = definition;
  if (time !== undefined && snapshot && !timed(snapshot.metadata)) {
    const enablement = {
      'delta.inCommitTimestampEnablementVersion': String(nextVersion(base)),
      'delta.inCommitTimestampEnablementTimestamp': String(time),
    };
    metadata = { ...metadata, configuration: { ...metadata.configuration, ...enablement } };
  }
  const differs = (own: unknown, other: unknown): boolean => JSON.stringify(own) !== JSON.stringify(other);
  const actions: Action[] = [
    { commitInfo: { inCommitTimestamp: time, timestamp: time ?? Date.now(), ...info } },
    ...(differs(definition.protocol, snapshot?.protocol) ? [{ protocol: definition.protocol }] : []),
    ...(differs(metadata, snapshot?.metadata) ? [{ metaData: metadata }] : []),
    ...changes,
  ];
  return Buffer.from(
    withRowIds(actions, definition, base)
      .map((action) => `${JSON.stringify(action)}\n`)
      .join(''),
  );
}

function unknownOutcome(table: Location, version: number, reason: string, cause?: unknown): WriteError {
  return new WriteError(
    `It is not known whether version ${version} of ${uriOf(table)} was committed: ${reason} ` +
      'A pipeline, or a write with "txnAppId", is safe to run again; else see "lakestep table history" first.',
    { code: 'COMMIT_UNKNOWN', retryable: true, cause },
  );
}

/**
 * The commit point. Returns whether the version is ours; after an error that is not known.
 * A store may save the file and lose its reply, so only the file itself shows that another writer won.
 */
export async function putCommit(table: Location, version: number, body: Buffer): Promise<boolean> {
  const key = logKey(table, version);
  for (let attempt = 1; ; attempt++) {
    const outcome = await table.store.put(key, body, { createOnly: true }).catch(toLakestepError);
    if (outcome === true) return true;
    const stored = await getBytesIfPresent(table.store, key).catch((cause: unknown) => {
      throw unknownOutcome(table, version, messageOf(cause), cause);
    });
    // Each body has a `txnId` of its own.
    if (stored) return stored.equals(body);
    if (outcome !== false && (!outcome.retryable || attempt >= PUT_ATTEMPTS)) throw outcome;
    // The store refused the file but does not have it. So a put is still under way, and it may be an earlier one of
    // ours.
    if (attempt === REFUSED_ATTEMPTS)
      throw unknownOutcome(table, version, 'the store refuses it, yet does not have it.');
    if (outcome === false) await sleep(backoffMs({ first: 40 }, attempt));
  }
}
