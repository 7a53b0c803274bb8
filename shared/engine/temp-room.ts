import { stat, statfs } from 'node:fs/promises';
import { parseByteSize } from '../byte-size.js';
import { LakestepError } from '../errors.js';
import { sized } from '../message-text.js';
import type { ObjectStore } from '../storage/object-store.js';
import type { Engine } from './engine.js';

/** The bytes that a read may put in the temp folder. */
export async function tempRoom({ scratch, tempLimit }: Engine): Promise<number> {
  const disk = await statfs(scratch.folder).catch(() => undefined);
  const limit = tempLimit ? parseByteSize(tempLimit) : Infinity;
  // Some sandboxes report no size at all.
  return Math.min(limit, disk?.blocks ? disk.bavail * disk.bsize : Infinity);
}

/** The error for what cannot fit, before any of it is fetched. */
export function tooLarge(what: string, bytes: number, room: number, reason: string): LakestepError {
  return new LakestepError(
    `${what} needs ${sized(bytes)} of temp space, but there is ${sized(room)}. It cannot be loaded in waves: ${reason}. Give the step more temp disk (see "engine.temp_limit"), or use "engine: auto".`,
    { code: 'OUT_OF_RESOURCES', context: { bytes, room } },
  );
}

/**
 * What one wave may fetch: up to a quarter of the room, since what is made from it needs room too. A power of two,
 * so that two attempts with about the same room cut the same waves.
 */
export function waveBytes(room: number): number {
  return 2 ** Math.floor(Math.log2(room / 4));
}

/** Whether a fetch of this object is a link, which takes neither time nor space: it lies on the temp folder's disk. */
export async function isLinkable({ scratch }: Engine, store: ObjectStore, key: string): Promise<boolean> {
  if (!store.localPath) return false;
  const [own, temp] = await Promise.all([
    stat(store.localPath(key)).catch(() => undefined),
    stat(scratch.folder),
  ]);
  return !own || own.dev === temp.dev;
}

/** Splits items, in order, into groups of at most `bytes`. A larger item is a group of its own. */
export function pack<Item extends { size: number }>(
  items: readonly Item[],
  bytes: number,
  count = Infinity,
): Item[][] {
  const groups: Item[][] = [];
  let room = 0;
  for (const item of items) {
    const last = groups.at(-1);
    const fits = last && item.size <= room && last.length < count;
    if (fits) last.push(item);
    else groups.push([item]);
    room = (fits ? room : bytes) - item.size;
  }
  return groups;
}
