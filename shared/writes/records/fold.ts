// A head names only the last 32 entries, so every 16 entries are folded into an index. An index follows from entries that
// are already committed. So any writer may make it, the first one stands, and it needs no commit of its own.
import pMap from 'p-map';
import { child, type Location, STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import { entryCount, FOLD_SIZE, type Head, type Slot, slotOf, slotsBetween } from './head.js';
import { damagedLedger, getDocument, putDocument, readEntry } from './ledger-files.js';
import { type LedgerRecord, type Restore, type Stored, summarize, type WriterSummary } from './record.js';
import type { Segment } from './segments.js';

/** All that entries 1 to m hold, where m is a multiple of 16. */
export interface Index {
  /** Oldest and largest first. */
  segments: Segment[];
  writers: WriterSummary[];
  restores: Restore[];
}

const EMPTY: Index = { segments: [], writers: [], restores: [] };

/** The name of the last entry is part of the name, so that a table which is made again never finds an old index. */
export function indexFile(folder: Location, head: Head, last: number): Location {
  return child(folder, 'index', `${last}-${slotOf(head, last).name}.json`);
}

/** Undefined if nobody has folded the entries up to `last` yet. */
export async function findIndex(folder: Location, head: Head, last: number): Promise<Index | undefined> {
  return last === 0 ? EMPTY : getDocument<Index>(indexFile(folder, head, last));
}

export async function requireIndex(folder: Location, head: Head, last: number): Promise<Index> {
  const index = await findIndex(folder, head, last);
  if (index) return index;
  throw damagedLedger(indexFile(folder, head, last), 'is missing');
}

/** The loads and the restores that these entries record. */
export async function readEntries(
  folder: Location,
  slots: readonly Slot[],
): Promise<{ loads: Stored[]; restores: Restore[] }> {
  const read = async ({ name, version }: Slot): Promise<Stored<LedgerRecord>[]> =>
    (await readEntry(folder, name)).map((record) => ({ ...record, version }));
  const records = (await pMap(slots, read, { concurrency: STORAGE_CONCURRENCY })).flat();
  return {
    loads: records.filter((record) => record.kind !== 'restore'),
    restores: records.flatMap((each) =>
      each.kind === 'restore' ? { at: each.at ?? each.version, to: each.to } : [],
    ),
  };
}

/** Writes the index of the entries up to `last`, from the index before it. The index is stored after its segment. */
async function fold(folder: Location, head: Head, last: number): Promise<void> {
  const [before, { loads, restores }] = await Promise.all([
    requireIndex(folder, head, last - FOLD_SIZE),
    readEntries(folder, slotsBetween(head, last - FOLD_SIZE, last)),
  ]);
  const { addSegment } = await import('./segments.js');
  const index: Index = {
    segments: await addSegment(folder, before.segments, loads),
    writers: summarize(before.writers, loads),
    restores: [...before.restores, ...restores],
  };
  await putDocument(indexFile(folder, head, last), index);
}

/** Call this before committing the next entry. That entry's slot may hold an entry which a crashed writer left unfolded. */
export async function freeNextSlot(folder: Location, head: Head): Promise<void> {
  const next = entryCount(head) + 1;
  if (next % FOLD_SIZE === 0 && !(await findIndex(folder, head, next - FOLD_SIZE)))
    await fold(folder, head, next - FOLD_SIZE);
}

/** Call this after committing an entry. If it fails, a later writer folds instead. */
export async function foldIfDue(folder: Location, head: Head): Promise<void> {
  if (entryCount(head) % FOLD_SIZE === 0) await fold(folder, head, entryCount(head));
}
