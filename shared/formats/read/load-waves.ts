import { pack, tooLarge, waveBytes } from '../../engine/temp-room.js';
import { type Waves, waveView, withStoppedClock } from '../../engine/waves.js';
import type { RangedFiles } from '../parquet/ranged.js';
import type { Fetched, FileLoader, Loaded, Part, ScanHints, InferredLoad } from './load.js';

/** A read that is large for the temp folder. */
export interface LargeRead<File> {
  parts: Part<File>[];
  /** What it fetches in all. */
  bytes: number;
  room: number;
  /** Its files are local and hard-linked, so they take no temp space. */
  linked: boolean;
  ranged?: RangedFiles<File>;
  fetch(parts: readonly Part<File>[]): Promise<Fetched<File>[]>;
}

async function inWaves<File>(
  { engine }: FileLoader<File>,
  { parts, room, fetch }: LargeRead<File>,
  { columns, unpacked, rowsOf }: InferredLoad<File>,
): Promise<Loaded> {
  const measured = parts.map((part) => ({ ...part, size: unpacked?.get(part.file) ?? part.size }));
  const groups = pack(measured, waveBytes(room));
  const { relation, during } = await waveView(engine, columns);
  const waves: Waves = (work) =>
    withStoppedClock(engine, async () => {
      for (const group of groups) {
        const mark = engine.scratch.mark();
        const rows = await rowsOf(await fetch(group));
        await during(rows, () => work(rows ? rows.rows : 0));
        await engine.scratch.discardSince(mark);
      }
    });
  return { relation, waves, metrics: { waves: groups.length } };
}

/**
 * Sets up a read in waves. If waves are not possible, it returns undefined when the read may still fit at once, and
 * throws when it cannot.
 */
export async function loadInWaves<File>(
  load: FileLoader<File>,
  { whyNotWaves }: ScanHints,
  read: LargeRead<File>,
): Promise<Loaded | undefined> {
  const { engine, store, objectOf } = load;
  const { bytes, room, linked, ranged, fetch } = read;
  const refuse = (reason: string): undefined => {
    if (linked || bytes <= room) return undefined;
    throw tooLarge('After pruning, the input', bytes, room, reason);
  };
  const reason = await (whyNotWaves?.() ?? 'only a copy or a batch pipeline works that way');
  if (reason !== undefined) return refuse(reason);
  const inferSchema = ranged ? undefined : await load.schemaInference?.();
  if (typeof inferSchema === 'string') return refuse(inferSchema);

  const parts = ranged && !linked ? await ranged.split(read.parts, waveBytes(room)) : read.parts;
  for (const { file, size, groups } of linked ? [] : parts) {
    const object = objectOf(file);
    const [what, own] = groups ? ['A row group of ', size] : ['', object.size];
    if (own > room)
      throw tooLarge(
        what + store.uri(object.key),
        own,
        room,
        `a wave holds at least one ${groups ? 'row group' : 'file'}`,
      );
  }
  if (parts.length < 2) return undefined;
  if (!inferSchema) {
    const columns = await ranged?.columns();
    if (!columns) return refuse('not all its files end in a Parquet footer');
    return inWaves(load, { ...read, parts }, { columns, rowsOf: load.rowsOf });
  }
  const inferred = await inferSchema(async function* () {
    for (const group of pack(parts, waveBytes(room))) {
      const mark = engine.scratch.mark();
      try {
        for (const fetched of await fetch(group)) {
          const own = engine.scratch.mark();
          yield fetched;
          await engine.scratch.discardSince(own);
        }
      } finally {
        await engine.scratch.discardSince(mark);
      }
    }
  });
  return inferred ? inWaves(load, read, inferred) : { relation: undefined, metrics: {} };
}
