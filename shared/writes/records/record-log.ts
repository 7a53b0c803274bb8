import { ConflictError, LakestepError } from '../../errors.js';
import { type Location, uriOf } from '../../storage/object-store.js';
import { findIndex, type Index, indexFile, readEntries, requireIndex } from './fold.js';
import { entryCount, FOLD_SIZE, type Head, SLOTS, slotsBetween } from './head.js';
import { entryFile } from './ledger-files.js';
import {
  type FileRecord,
  isUndone,
  type Restore,
  type Stored,
  summarize,
  type WriterSummary,
} from './record.js';
import type { Segment } from './segments.js';

interface View {
  index: Index;
  /** The loads that no index holds yet. */
  recent: Stored[];
  restores: Restore[];
}

/** The records of one version of a table. A lookup costs about the same however many there are. */
export class RecordLog {
  private opened: Promise<View> | undefined;

  /**
   * `unrecorded` are other engines' restores that no entry has yet. `latestHead` looks at the table again, to tell
   * a lost file from one that a vacuum has cleared since.
   */
  constructor(
    readonly folder: Location,
    readonly head: Head,
    private readonly unrecorded: readonly Restore[],
    private readonly latestHead: () => Promise<Head>,
  ) {}

  async writers(): Promise<WriterSummary[]> {
    const { index, recent } = await this.view();
    return summarize(index.writers, recent);
  }

  /** Every record of these keys, whichever writer made it. */
  find(keys: ReadonlySet<string>): Promise<Stored[]> {
    return this.collect(
      ({ key }) => keys.has(key),
      async (segment) => (await import('./segments.js')).findRecords(this.folder, segment, keys),
    );
  }

  /** The records of files that were received at this time or later. */
  async receivedSince(time: number): Promise<Stored<FileRecord>[]> {
    const test = (record: Stored): record is Stored<FileRecord> =>
      record.kind === 'file' && record.received >= time;
    const found = await this.collect(test, async (segment) =>
      (segment.newest ?? -Infinity) < time ? [] : this.scan(segment, test),
    );
    return found.filter(test);
  }

  /** The records that pass a test. This reads the whole ledger. */
  filter(test: (record: Stored) => boolean): Promise<Stored[]> {
    return this.collect(test, (segment) => this.scan(segment, test));
  }

  /** The records that restores have undone. */
  async undone(): Promise<Stored[]> {
    const { restores } = await this.view();
    return restores.length > 0 ? this.filter(({ version }) => isUndone(version, restores)) : [];
  }

  /** The files that this version needs, and those of the index before, which a slow reader may still use. */
  async files(): Promise<Location[]> {
    const { folder, head } = this;
    const { segmentFile } = await import('./segments.js');
    const count = entryCount(head);
    const files = slotsBetween(head, Math.max(0, count - SLOTS), count).map(({ name }) =>
      entryFile(folder, name),
    );
    const newest = count - (count % FOLD_SIZE);
    for (const last of [newest, newest - FOLD_SIZE].filter((each) => each > 0)) {
      const { segments = [] } = (await findIndex(folder, head, last)) ?? {};
      files.push(indexFile(folder, head, last), ...segments.map((segment) => segmentFile(folder, segment)));
    }
    return files;
  }

  private async scan(segment: Segment, test: (record: Stored) => boolean): Promise<Stored[]> {
    const { scanRecords } = await import('./segments.js');
    const found: Stored[][] = [];
    for await (const records of scanRecords(this.folder, segment)) found.push(records.filter(test));
    return found.flat();
  }

  private async collect(
    test: (record: Stored) => boolean,
    inSegment: (segment: Segment) => Promise<Stored[]>,
  ): Promise<Stored[]> {
    const { index, recent, restores } = await this.view();
    const folded = await this.explained(Promise.all(index.segments.map(inSegment)));
    return [...folded.flat(), ...recent.filter(test)].map((record) =>
      isUndone(record.version, restores) ? { ...record, undone: true } : record,
    );
  }

  private view(): Promise<View> {
    return (this.opened ??= this.explained(this.open()));
  }

  /** The newest index may not be written yet, but the one before it always is: `freeNextSlot` sees to that. */
  private async open(): Promise<View> {
    const { folder, head } = this;
    const count = entryCount(head);
    const newest = count - (count % FOLD_SIZE);
    const entries = (after: number, last: number): ReturnType<typeof readEntries> =>
      readEntries(folder, slotsBetween(head, after, last));
    const [found, latest] = await Promise.all([findIndex(folder, head, newest), entries(newest, count)]);
    const [index, earlier] = found
      ? [found]
      : await Promise.all([
          requireIndex(folder, head, newest - FOLD_SIZE),
          entries(newest - FOLD_SIZE, newest),
        ]);
    return {
      index,
      recent: [...(earlier?.loads ?? []), ...latest.loads],
      restores: [...index.restores, ...(earlier?.restores ?? []), ...latest.restores, ...this.unrecorded],
    };
  }

  private async explained<T>(reading: Promise<T>): Promise<T> {
    try {
      return await reading;
    } catch (cause) {
      if (!(cause instanceof LakestepError) || cause.code !== 'LEDGER_DAMAGED') throw cause;
      const head = await this.latestHead();
      if (entryCount(head) === entryCount(this.head)) throw cause;
      const needed = await new RecordLog(this.folder, head, [], this.latestHead).files();
      if (needed.some((file) => uriOf(file) === cause.context.ledgerFile)) throw cause;
      throw new ConflictError(
        `${cause.context.ledgerFile} was vacuumed while it was being read. Run again.`,
        { cause },
      );
    }
  }
}
