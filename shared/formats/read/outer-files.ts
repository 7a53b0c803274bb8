// What a codec says of the members of an archive, restated of the archive: an upload is one load, whatever is in it.
import type { Relation } from '../../engine/relation.js';
import { type Column, findColumn } from '../../schema/types.js';
import { mergeColumns } from '../../schema/widen.js';
import { membersGlob } from '../archives/options.js';
import type { NamedFile } from '../archives/recognise.js';
import { FILE_INDEX, type FormatRead, perFileSql } from '../format.js';

/** A plain file, and the position among the fetched files of the one that it is or came out of. */
export type PlainFile = NamedFile & { outer: number };

/** Makes `FILE_INDEX` count the fetched files, from the first of those that `files` came out of. */
export function byOuterFile(rows: Relation | undefined, files: readonly PlainFile[]): Relation | undefined {
  const outers = files.map(({ outer }) => outer - (files[0]?.outer ?? 0));
  if (!rows || outers.every((outer, at) => outer === at)) return rows;
  const index = perFileSql(outers.map(String), FILE_INDEX);
  return { ...rows, sql: `SELECT * REPLACE (${index} AS ${FILE_INDEX}) FROM (${rows.sql})` };
}

/** Gathers the columns of an archive's members, to tell the caller of them as those of one file. */
export class OuterColumns {
  private readonly found = new Map<
    number,
    { names: readonly string[]; columns?: readonly Column[]; first: PlainFile }
  >();
  private hasWarned = false;

  /** `files` may still grow. */
  constructor(
    private readonly files: readonly PlainFile[],
    private readonly request: Pick<FormatRead, 'log' | 'options' | 'onColumns'>,
  ) {}

  readonly add: NonNullable<FormatRead['onColumns']> = (index, names, columns) => {
    const file = this.files[index];
    if (!file) return;
    if (file.member === undefined) return this.request.onColumns?.(file.outer, names, columns);
    const known = this.found.get(file.outer);
    if (!known) return void this.found.set(file.outer, { names, columns, first: file });
    const lacking = (some: readonly string[], others: readonly string[]): string[] => {
      const folded = new Set(others.map((name) => name.toLowerCase()));
      return some.filter((name) => !folded.has(name.toLowerCase()));
    };
    const added = lacking(names, known.names);
    if (added.length > 0 && lacking(known.names, names).length > 0) this.warn(file, known.first);
    known.names = [...known.names, ...added];
    if (!known.columns || !columns) return;
    const merged = mergeColumns(known.columns, columns);
    const before = known.columns;
    // Only a declared schema lets types meet that have nothing in common.
    known.columns = Array.isArray(merged)
      ? merged
      : [...before, ...columns.filter(({ name }) => !findColumn(before, name))];
  };

  report(): void {
    for (const [outer, { names, columns }] of this.found) this.request.onColumns?.(outer, names, columns);
  }

  private warn(file: PlainFile, first: PlainFile): void {
    if (this.hasWarned || membersGlob(this.request.options) !== undefined) return;
    this.hasWarned = true;
    this.request.log.warn(
      `${file.uri} has other columns than ${first.uri}, but they are read as one table. Choose with the option "members"; "**" takes all.`,
    );
  }
}
