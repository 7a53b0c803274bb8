// Decides which of a table's earlier loads are a writer's own. A name is not enough, because people rename nodes,
// pipelines and projects. A file and a table are not enough either, because two nodes may write one file to one table.
import { ConfigurationError } from '../errors.js';
import type { CounterGroup, Ledger } from './ledger.js';
import type { FileWork, RunWork, Writer } from './load.js';
import {
  fatesOf,
  type FileRecord,
  type LoadRecord,
  type Stored,
  type WriterSummary,
} from './records/record.js';

/** `assumed` is for a counter under a name that has left the config, where only this writer could have had that name. */
export type Kinship = 'own' | 'assumed' | 'other' | 'unclear';

export interface Kin {
  /** The names that the writer has had. */
  names: string[];
  ofRecord(record: LoadRecord): Kinship;
  /** For a counter of this group that was set at this time. */
  ofCounter(group: CounterGroup, time: number): Kinship;
  /** The groups of counters that are, or may be, this writer's. */
  groups: CounterGroup[];
  /** Where this writer's files have come from. */
  places: WriterSummary['places'];
  /** The time of its first record. */
  firstRecord: number | undefined;
}

/** The writer's own names, and those of writers that left the config and had one of its recipes. */
function lineage(
  { name, defaultName, recipe, peers }: Writer,
  summaries: readonly WriterSummary[],
): Set<string> {
  const names = new Set([name, ...(peers.has(defaultName) ? [] : [defaultName])]);
  const recipes = new Set([recipe]);
  for (let known = 0; known < names.size + recipes.size;) {
    known = names.size + recipes.size;
    for (const each of summaries) {
      if (!peers.has(each.name) && each.recipes.some((own) => recipes.has(own))) names.add(each.name);
      if (names.has(each.name)) for (const own of each.recipes) recipes.add(own);
    }
  }
  return names;
}

/** Whether two default names have the same project, or differ in nothing else. */
function isNearby(a: string, b: string): boolean {
  const [[project, ...rest], [other, ...otherRest]] = [a.split('/'), b.split('/')];
  return project === other || rest.join() === otherRest.join();
}

export async function findKin(ledger: Ledger, writer: Writer): Promise<Kin> {
  const [summaries, allGroups] = await Promise.all([
    (await ledger.records()).writers(),
    ledger.counterGroups(),
  ]);
  const { peers, recipe, hasId } = writer;
  const names = lineage(writer, summaries);
  const own = summaries.filter(({ name }) => names.has(name));
  const recipes = new Set([recipe, ...own.flatMap((each) => each.recipes)]);
  const first = Math.min(
    ...[...own, ...allGroups.filter((group) => names.has(group.writer))].map((each) => each.first),
  );
  // What an unknown writer loaded after this one had begun was not loaded by this one under an earlier name.
  const mayBeEarlierName = (time: number): boolean => !hasId && time < first;
  const isOnlyClaimant = [...peers.keys()].every((peer) => allGroups.some((group) => group.writer === peer));

  function ofCounter({ writer: name, kind }: CounterGroup, time: number): Kinship {
    if (names.has(name)) return 'own';
    if (peers.has(name) || !mayBeEarlierName(time)) return 'other';
    // Two unrelated writers often share a scheduled time, and seldom a file.
    const isLikely = kind === 'upload' && isOnlyClaimant && isNearby(name, writer.defaultName);
    return isLikely && !summaries.some((each) => each.name === name) ? 'assumed' : 'unclear';
  }

  return {
    names: [...names],
    ofRecord(record) {
      if (names.has(record.writer)) return 'own';
      const peer = peers.get(record.writer);
      if (!peer) return mayBeEarlierName(Date.parse(record.loadedAt)) ? 'unclear' : 'other';
      // The file has passed from that writer to this one, as when a pipeline is split or two swap their names.
      if (record.kind === 'file' && !peer.takes(record) && writer.takes(record))
        return recipes.has(record.recipe) ? 'own' : hasId ? 'other' : 'unclear';
      // This node may have been renamed, and its old name given to a node that does something else.
      return !hasId && record.recipe === recipe && peer.recipe !== recipe ? 'unclear' : 'other';
    },
    ofCounter,
    groups: allGroups.filter((group) => ofCounter(group, group.first) !== 'other'),
    places: own.flatMap(({ places }) => places),
    firstRecord: own.length > 0 ? Math.min(...own.map((each) => each.first)) : undefined,
  };
}

/** `what` says what the other writer did, as in "loaded sales/a.csv into". */
export function unclearWriter(
  { name, peers }: Writer,
  other: string,
  what: string,
  table: string,
): ConfigurationError {
  const takeOver = peers.has(other)
    ? `set write.id to "${other}", and give the node that has this name now another write.id`
    : `set write.id to "${other}"`;
  return new ConfigurationError(
    `Writer "${other}" ${what} ${table}, and "${name}" may be that writer under a new name. If it is, ${takeOver}. If it is not, set write.id to "${name}", and it loads afresh.`,
    { code: 'WRITER_AMBIGUOUS' },
  );
}

/** The keys under which a file may be recorded: its own, and its name in each other place that its writer has read. */
export function recordKeys(kin: Kin, work: FileWork | RunWork): string[] {
  return work.kind === 'run'
    ? [work.key]
    : [...new Set([work.key, ...kin.places.map(({ base }) => base + work.name)])];
}

/** Among the records of one file, a load whose rows are in the table, by another writer of this project that has left the config. */
export function orphanLoad(
  kin: Kin,
  { peers, defaultName }: Writer,
  records: readonly Stored[],
): FileRecord | undefined {
  const project = `${defaultName.split('/')[0]}/`;
  const left = records
    .filter((record) => record.kind === 'file')
    .filter(
      (record) =>
        record.writer.startsWith(project) && !peers.has(record.writer) && kin.ofRecord(record) !== 'own',
    );
  return fatesOf(left).findLast(({ status }) => status === 'loaded')?.record;
}
