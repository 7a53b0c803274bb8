import { randomUUID } from 'node:crypto';
import { type Location, getBytesIfPresent } from '../storage/object-store.js';
import type { Action } from './actions.js';
import { logFile, readCommit } from './log.js';

/** A conflict is an outcome, not an error: the caller decides whether to write again. */
export type CommitResult = { committed: true; version: number } | { committed: false };

/** Commits at `firstVersion`, or later if the commits that got there first do not conflict with this one. */
export async function commit(
  table: Location,
  firstVersion: number,
  info: Record<string, unknown>,
  actions: readonly Action[],
  conflictsWith: (other: Action) => boolean,
): Promise<CommitResult> {
  const commitInfo = { timestamp: Date.now(), ...info, engineInfo: 'lakestep', txnId: randomUUID() };
  const body = Buffer.from(
    [{ commitInfo }, ...actions].map((action) => `${JSON.stringify(action)}\n`).join(''),
  );
  for (let version = firstVersion; ; version++) {
    const { key } = logFile(table, version);
    // The commit point. A store may save the file and lose its reply, so a refusal is checked, not believed.
    const won = await table.store.put(key, body, { createOnly: true }).catch(async (error: unknown) => {
      if (await getBytesIfPresent(table.store, key)) return false;
      throw error;
    });
    const others = won ? [] : await readCommit(table, version);
    if (won || others.some((action) => action.commitInfo?.txnId === commitInfo.txnId))
      return { committed: true, version };
    if (others.some(conflictsWith)) return { committed: false };
  }
}
