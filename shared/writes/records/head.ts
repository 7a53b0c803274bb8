// The part of a ledger that the table itself holds: at most 65 numbers, whose ids are used again and again.
//
//   lakestep/v2/head                      n, the count of entries
//   lakestep/v2/slot/<n mod 32>/entry     the name of entry n: 53 random bits
//   lakestep/v2/slot/<n mod 32>/version   the table version that committed it
//
// An entry is the records of one commit. It counts only once its name is in a slot, and that happens with the rows.
import { randomBytes } from 'node:crypto';
import { ReadError } from '../../errors.js';

export const HEAD_PREFIX = 'lakestep/v2/';
/** Entries are folded into the index this many at a time. */
export const FOLD_SIZE = 16;
export const SLOTS = 2 * FOLD_SIZE;

/** The numbers by their ids. */
export type Head = ReadonlyMap<string, number>;

export interface Slot {
  name: number;
  version: number;
}

const slotId = (entry: number, field: string): string => `${HEAD_PREFIX}slot/${entry % SLOTS}/${field}`;

export function entryCount(head: Head): number {
  return head.get(`${HEAD_PREFIX}head`) ?? 0;
}

/** One of the last 32 entries. Entries count from 1. */
export function slotOf(head: Head, entry: number): Slot {
  const [name, version] = [head.get(slotId(entry, 'entry')), head.get(slotId(entry, 'version'))];
  if (name !== undefined && version !== undefined) return { name, version };
  throw new ReadError(`The table's ledger is damaged: its log has lost the id ${slotId(entry, 'entry')}.`, {
    code: 'LEDGER_DAMAGED',
  });
}

/** The slots of the entries after `after`, up to and with `last`. */
export function slotsBetween(head: Head, after: number, last: number): Slot[] {
  return Array.from({ length: last - after }, (_, at) => slotOf(head, after + 1 + at));
}

export function newEntryName(): number {
  return Number(randomBytes(8).readBigUInt64BE() >> 11n);
}

/** The numbers that a commit sets to add an entry. */
export function nextEntry(head: Head, { name, version }: Slot): Head {
  const entry = entryCount(head) + 1;
  return new Map([
    [`${HEAD_PREFIX}head`, entry],
    [slotId(entry, 'entry'), name],
    [slotId(entry, 'version'), version],
  ]);
}

/** The entries that a head's numbers name, in the order in which the numbers were committed. */
export function entriesNamed(numbers: Iterable<readonly [string, number]>): number[] {
  return [...numbers].flatMap(([id, name]) =>
    id.startsWith(HEAD_PREFIX) && id.endsWith('/entry') ? name : [],
  );
}
