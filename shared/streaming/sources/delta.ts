import pMap from 'p-map';
import { deltaStreamOptions } from '../../connectors/stream-formats.js';
import { type Engine, withEngine } from '../../engine/engine.js';
import { type Relation, kept, project } from '../../engine/relation.js';
import { StreamingError } from '../../errors.js';
import { parseOptions } from '../../options.js';
import { STORAGE_CONCURRENCY, uriOf } from '../../storage/object-store.js';
import { isEnabled } from '../../tables/delta/log/properties.js';
import { findSegment, readCommit } from '../../tables/delta/log/segment.js';
import { type Snapshot, noTable, requireSnapshot } from '../../tables/delta/log/snapshot.js';
import { appendedFiles } from '../../tables/delta/read/appended.js';
import { findChanges, scanChanges } from '../../tables/delta/read/change-feed.js';
import { readTimeline } from '../../tables/delta/read/history.js';
import { pruneFiles } from '../../tables/delta/read/prune.js';
import { scanFiles } from '../../tables/delta/read/scan.js';
import { mismatch } from '../checkpoint.js';
import { type SourceContext, type StreamSource, batchLimit, horizonOf } from '../source.js';

const DEFAULT_FILES = 1000;
/** How many commits are looked at to size one batch. */
const MOST_VERSIONS = 200;
const VERSION = { name: '__lakestep_version', type: { kind: 'long' } } as const;

interface DeltaOffset {
  /** The table's. */
  id: string;
  /** Everything up to this version has been read, but for what is left of `snapshot`. */
  version: number;
  /** A stream without `startingVersion` begins with the table's files at `version`: how many are read, of how many. */
  snapshot?: { read: number; files: number };
}

export async function open(context: SourceContext): Promise<StreamSource<DeltaOffset>> {
  const { runtime, read } = context;
  const options = parseOptions(deltaStreamOptions, read.options ?? {}, 'delta_stream');
  const { readChangeFeed, startingVersion, endingVersion = Infinity } = options;
  const table = await runtime.stores.locate(read);
  const limit = batchLimit(context, options.maxFilesPerTrigger, DEFAULT_FILES);

  let verified = false;

  async function newest(): Promise<number> {
    const segment = await findSegment(table, undefined, new Set());
    if (!segment) throw noTable(table);
    return segment.version;
  }
  const horizon = horizonOf(context, newest);

  function requireSameTable({ id }: DeltaOffset, { metadata }: Snapshot): void {
    if (metadata.id !== id)
      throw mismatch(
        `${uriOf(table)} was deleted and created again. To read the new table, give the query a new "checkpoint_location".`,
        'table id',
        id,
        metadata.id,
      );
  }

  /** The last version of a batch: whole versions, until it has enough files. */
  async function lastVersion(after: number, latest: number): Promise<number> {
    if (limit === Infinity) return latest;
    const versions = Array.from(
      { length: Math.min(latest - after, limit, MOST_VERSIONS) },
      (_, at) => after + 1 + at,
    );
    // A commit that cannot be read is left for the batch to report.
    const size = async (version: number): Promise<number> =>
      (await readCommit(table, version).catch(() => [])).filter(({ add, cdc }) => add?.dataChange ?? cdc)
        .length;
    let room = limit;
    const sizes = await pMap(versions, size, { concurrency: STORAGE_CONCURRENCY });
    return after + sizes.filter((files, at) => (room -= files) >= 0 || at === 0).length;
  }

  async function snapshotRows(
    engine: Engine,
    snapshot: Snapshot,
    from: number,
    until: number,
  ): Promise<Relation> {
    const files = (await pruneFiles(engine, snapshot)).slice(from, until);
    if (!readChangeFeed) return scanFiles(engine, snapshot, files);
    const { timestamp } = await (await readTimeline(snapshot)).read(snapshot.version);
    const constants = {
      _change_type: 'insert',
      _commit_version: String(snapshot.version),
      _commit_timestamp: new Date(timestamp).toISOString(),
    };
    return scanChanges(engine, { snapshot, files: files.map((file) => ({ ...file, constants })) });
  }

  async function changedRows(engine: Engine, snapshot: Snapshot, after: number): Promise<Relation> {
    const sorted = (rows: Relation, by: string): Relation =>
      context.inOrder ? { ...rows, sql: `FROM (${rows.sql}) ORDER BY ${by}` } : rows;
    if (readChangeFeed) {
      const rows = await scanChanges(
        engine,
        await findChanges(engine, snapshot, { startingVersion: after + 1 }),
      );
      return sorted(rows, "_commit_version, _change_type IN ('insert', 'update_postimage')");
    }
    const { versions } = await appendedFiles(engine, table, { ...options, after, upTo: snapshot.version });
    const files = versions.flatMap(({ version, files: own }) =>
      own.map((file) => ({ ...file, constants: { [VERSION.name]: String(version) } })),
    );
    return project(
      sorted(await scanFiles(engine, snapshot, files, { extra: [VERSION] }), VERSION.name),
      snapshot.columns.map(kept),
    );
  }

  return {
    lagUnit: 'version',
    describe: ({ id, ...rest }) => rest,
    lag: async ({ version, snapshot }) =>
      Math.max(0, Math.min(await newest(), endingVersion) - version) +
      (snapshot && snapshot.read < snapshot.files ? 1 : 0),
    initial: () =>
      withEngine(runtime.plan.engine, async (engine) => {
        const snapshot = await requireSnapshot(engine, table, Math.min(await newest(), endingVersion));
        const { version, metadata } = snapshot;
        if (readChangeFeed && !isEnabled(metadata, 'delta.enableChangeDataFeed'))
          throw new StreamingError(
            `${uriOf(table)} records no change data. Set its property "delta.enableChangeDataFeed".`,
            { code: 'CHANGE_FEED_OFF' },
          );
        if (startingVersion !== undefined)
          return { id: metadata.id, version: startingVersion === 'latest' ? version : startingVersion - 1 };
        return {
          id: metadata.id,
          version,
          snapshot: { read: 0, files: (await pruneFiles(engine, snapshot)).length },
        };
      }),
    async next(start) {
      const { id, version, snapshot } = start;
      const latest = Math.min(await horizon(), endingVersion);
      if (snapshot && snapshot.read < snapshot.files)
        return {
          end: {
            id,
            version,
            snapshot: { ...snapshot, read: Math.min(snapshot.files, snapshot.read + limit) },
          },
          lag: latest - version,
        };
      if (latest > version) {
        const end = await lastVersion(version, latest);
        return { end: { id, version: end }, lag: latest - end };
      }
      // A table that was made anew may have no more versions than have been read of the old one.
      if (!verified || latest < version)
        await withEngine(runtime.plan.engine, async (engine) =>
          requireSameTable(start, await requireSnapshot(engine, table)),
        );
      verified = true;
      return { lag: 0, finished: version >= endingVersion };
    },
    async read({ engine }, { start, end }) {
      const snapshot = await requireSnapshot(engine, table, end.version);
      requireSameTable(start, snapshot);
      return end.snapshot
        ? snapshotRows(engine, snapshot, start.snapshot?.read ?? 0, end.snapshot.read)
        : changedRows(engine, snapshot, start.version);
    },
  };
}
