// Spark, and lakestep before it kept records, mark a load with one counter. Its id is a digest, which shows neither the
// file nor its content. So the only way to find such a load is to compute each id that it could have had.
import { digest } from '../digest.js';
import type { Kin, Kinship } from './kinship.js';
import type { Counter, Ledger } from './ledger.js';
import { counterId, type CounterKind, parseCounterId, REPEATS_RECORD, UNDONE } from './load-id.js';
import type { FileWork, Load, RunWork } from './load.js';

/** For this long after an earlier lakestep may have written, loads also set the counter that it would look for. */
const CHANGEOVER_MS = 14 * 86_400_000;

export interface CountedLoad extends Counter {
  writer: string;
  kinship: Kinship;
}

interface Candidate {
  identity: string;
  /** The digest is so general that it counts only if the counter was set after the store received the file. */
  loose: boolean;
}

/** A pipeline that only appended made its digest from the content. Any other added which write of it this was. */
function candidates(work: FileWork | RunWork, byContent: boolean, renamed: boolean): Candidate[] {
  if (work.kind === 'run') return renamed ? [] : [{ identity: work.key, loose: false }];
  const { fingerprint, received, tag } = work;
  return (renamed ? work.otherNames : [work.name]).flatMap((name) => [
    { identity: digest(name, fingerprint), loose: renamed || !byContent },
    { identity: digest(name, fingerprint, received), loose: renamed },
    { identity: digest(name, fingerprint, tag), loose: renamed },
  ]);
}

const kindOf = ({ kind }: FileWork | RunWork): CounterKind => (kind === 'file' ? 'upload' : 'run');

/**
 * For each load, the counter that stands for it, if there is one. With `byContent`, any write of the same content
 * counts as the same load.
 */
export async function findCounted(
  ledger: Ledger,
  kin: Kin,
  works: readonly (FileWork | RunWork)[],
  byContent: boolean,
): Promise<(CountedLoad | undefined)[]> {
  const found: (CountedLoad | undefined)[] = works.map(() => undefined);
  for (const renamed of [false, true]) {
    const wanted = works.flatMap((work, at) =>
      kin.groups
        .filter(({ kind }) => !found[at] && kind === kindOf(work))
        .filter(({ last }) => !renamed || (work.kind === 'file' && work.received <= last))
        .flatMap((group) =>
          candidates(work, byContent, renamed).map(({ identity, loose }) => ({
            at,
            group,
            id: counterId(group.writer, kindOf(work), identity),
            since: loose && work.kind === 'file' ? work.received : -Infinity,
          })),
        ),
    );
    const counters = await ledger.counters(wanted.map(({ id }) => id));
    for (const { at, group, id, since } of wanted) {
      const counter = counters.get(id);
      const kinship = counter && counter.time >= since ? kin.ofCounter(group, counter.time) : 'other';
      if (!counter || kinship === 'other') continue;
      const load = { ...counter, writer: group.writer, kinship };
      const best = found[at];
      if (!best || weight(load) > weight(best)) found[at] = load;
    }
  }
  return found;
}

/** Whether a counter is all that the table has of a load. */
export function standsAlone({ version }: Pick<Counter, 'version'>): boolean {
  return version !== UNDONE && version !== REPEATS_RECORD;
}

/** Of several counters for one load, one that is clearly this writer's and says that it is loaded wins. */
function weight(load: CountedLoad): number {
  return (load.kinship === 'unclear' ? 0 : 4) + (standsAlone(load) ? 2 : Number(load.version !== UNDONE));
}

/** The counters that keep an earlier lakestep, which may still be running, from loading this again. */
export function changeoverCounters(kin: Kin, { id }: Load): Pick<Load, 'id' | 'version'>[] {
  const { kind, identity } = parseCounterId(id);
  if (kind !== 'upload' && kind !== 'run') return [];
  const now = Date.now();
  const writers = kin.groups
    .filter((group) => kin.ofCounter(group, group.first) !== 'unclear')
    .filter(({ last }) => now < Math.max(last, kin.firstRecord ?? now) + CHANGEOVER_MS)
    .map(({ writer }) => writer);
  return [...new Set(writers)].map((writer) => ({
    id: counterId(writer, kind, identity),
    version: REPEATS_RECORD,
  }));
}
