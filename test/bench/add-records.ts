import { createHash, randomUUID } from 'node:crypto';
import { openTable } from '../../shared/connectors/table.js';
import { runtimeFor } from '../../shared/library/source.js';
import { withSession } from '../../shared/pipeline/run/runtime.js';
import { loadTime } from '../../shared/writes/stamps.js';

export { loadProject, vacuumTable } from '../../shared/index.js';

/** Adds records like a table's only one, each for another file, in so many commits. */
export function addRecords(path: string, count: number, commits: number) {
  return withSession(runtimeFor({}), {}, async (session) => {
    const table = await openTable(session, { path });
    const [{ version, ...first }] = await (await (await table.current()).ledger.records()).filter(() => true);
    for (let commit = 0, next = 0; commit < commits; commit++) {
      const [records, run, loadedAt] = [[], randomUUID(), loadTime()];
      for (; next < (count * (commit + 1)) / commits; next++) {
        const [key, name] = [first.key, first.name].map((text) => text.replace('first', `export-${next}`));
        const received = first.received - count + next;
        const fingerprint = createHash('md5').update(name).digest('hex');
        records.push({ ...first, key, name, fingerprint, received, tag: String(received), run, loadedAt });
      }
      await table.amend(async () => ({ records, counters: [], state: {}, concerns: () => false }));
    }
  });
}
