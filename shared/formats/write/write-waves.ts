import { randomUUID } from 'node:crypto';
import type { Engine } from '../../engine/engine.js';
import type { Waves } from '../../engine/waves.js';
import { whileInterruptible } from '../../interrupt.js';
import { mapSettled } from '../../storage/map-settled.js';
import { joinKey, type Location } from '../../storage/object-store.js';

/** A file in scratch, for this folder of the target. */
export interface Draft {
  folder: string;
  path: string;
  rows: number;
}

/**
 * Parks each wave's files in a hidden folder of the target, and hands them to `publish` only when all are made,
 * so that bad data in a late wave shows nothing. `number` counts the files of a folder from 0.
 */
export async function writeInWaves(
  engine: Engine,
  { store, key }: Location,
  waves: Waves,
  draft: () => Promise<Draft[]>,
  publish: (draft: Draft, number: number) => Promise<void>,
): Promise<void> {
  const hidden = joinKey(key, `_lakestep-${randomUUID()}`);
  const parked: (Draft & { key: string })[] = [];
  const clear = (): Promise<void> => store.delete(parked.map((each) => each.key));
  await whileInterruptible(clear, async () => {
    try {
      await waves(async () => {
        // The first file is kept even without rows, as it is in a write of no rows at all.
        const made = (await draft()).filter(({ rows }) => rows > 0 || parked.length === 0);
        const own = made.map((each, at) => ({ ...each, key: joinKey(hidden, String(parked.length + at)) }));
        parked.push(...own);
        await mapSettled(own, (each) => store.put(each.key, { file: each.path }));
      });
      const counts = new Map<string, number>();
      for (const each of parked.filter(({ rows }) => rows > 0 || parked.length === 1)) {
        const number = counts.get(each.folder) ?? 0;
        counts.set(each.folder, number + 1);
        const path = await engine.scratch.fetch(store, each);
        await publish({ ...each, path }, number);
        await engine.scratch.discard(path);
      }
    } finally {
      await clear();
    }
  });
}
