import { folderPrefix, type ObjectInfo } from '../../storage/object-store.js';
import { RecordLog } from './record-log.js';

/** A file that is this much older than a merge can still be loaded without undoing it. */
export const SIDE_FILE_DAYS = 30;

/**
 * The ledger files that nothing needs any more. `listed` is the folder as it was before `log` was opened. Files that are
 * newer than `cutoff` stay, since a commit that names them may be under way.
 */
export async function unusedLedgerFiles(
  log: RecordLog,
  listed: readonly ObjectInfo[],
  cutoff: number,
): Promise<ObjectInfo[]> {
  if (listed.length === 0) return [];
  // This fails on a damaged ledger, whose spare files may be all that is left of it.
  await log.writers();
  const needed = new Set((await log.files()).map(({ key }) => key));
  const sideCutoff = Math.min(cutoff, Date.now() - SIDE_FILE_DAYS * 86_400_000);
  return listed.filter(({ key, modified }) => {
    const [kind = ''] = key.slice(folderPrefix(log.folder.key).length).split('/');
    if (kind === 'side') return modified <= sideCutoff;
    return ['entries', 'index', 'segments'].includes(kind) && modified <= cutoff && !needed.has(key);
  });
}
