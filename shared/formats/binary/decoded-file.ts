import { isUtf8 } from 'node:buffer';
import { VectorFile, whyNotUsable } from '../../engine/columnar/vector-file.js';
import { BLANK, type Vector, childTypes, nullVector } from '../../engine/columnar/vector.js';
import type { Engine } from '../../engine/engine.js';
import { type Relation, project } from '../../engine/relation.js';
import { type Column, type DataType, STRING } from '../../schema/types.js';
import { unheldSql } from './typed-files.js';

/** `unheld` says why a table cannot hold it. */
export type DecodedColumn = Column & { unheld?: string };

/** The engine checks this too, but speaks of its own scratch file. */
function hasSoundText({ length, valid, data, offsets, children }: Vector, type: DataType): boolean {
  if (type.kind !== 'string')
    return childTypes(type).every((child, at) => hasSoundText(children[at] ?? BLANK, child));
  const [start = 0, end = 0] = [offsets[0], offsets[length]];
  let isSound = isUtf8(data.subarray(start, end));
  for (let at = 1; isSound && at < length; at++)
    isSound = offsets[at] === end || ((data[offsets[at] ?? 0] ?? 0) & 0xc0) !== 0x80;
  if (isSound) return true;
  // A null's slot may hold anything.
  for (let at = 0; at < length; at++)
    if (valid?.[at] !== 0 && !isUtf8(data.subarray(offsets[at], offsets[at + 1]))) return false;
  return true;
}

/** The rows that a decoder takes from one file. A column that cannot be held fails only the query that uses it. */
export class DecodedFile {
  private readonly columns: DecodedColumn[];
  private readonly file: VectorFile;

  constructor(
    engine: Engine,
    private readonly uri: string,
    columns: readonly DecodedColumn[],
  ) {
    if (JSON.stringify(columns).includes('\\u0000'))
      throw new RangeError('a name in its schema has a NUL character');
    const counts = new Map<string, number>();
    for (const { name } of columns) counts.set(name.toLowerCase(), (counts.get(name.toLowerCase()) ?? 0) + 1);
    this.columns = columns.map(({ name, type, unheld }, at) => {
      const fault =
        counts.get(name.toLowerCase()) === 1
          ? whyNotUsable(type)
          : `two fields named "${name}", when case is ignored`;
      const reason = unheld ?? (fault && `it has ${fault}`);
      return { name: name || `_c${at}`, type: reason ? STRING : type, unheld: reason };
    });
    const stored = this.columns.map(({ type }, at) => ({ name: `c${at}`, type }));
    this.file = new VectorFile(engine.scratch.path('', uri), stored, uri);
  }

  get path(): string {
    return this.file.path;
  }

  isHeld(at: number): boolean {
    return this.columns[at]?.unheld === undefined;
  }

  /** Gives up on a column, for a value that it has. */
  refuse(at: number, reason: string): void {
    const column = this.columns[at];
    if (column) column.unheld ??= reason;
  }

  /** Adds a batch. The vectors of columns that are not held are not looked at. */
  append(vectors: readonly (Vector | undefined)[], rows: number): void {
    const stored = this.columns.map(({ type }, at) => {
      const vector = vectors[at] ?? BLANK;
      if (this.isHeld(at) && !hasSoundText(vector, type))
        this.refuse(at, 'it has text that is not UTF-8, so the file may be damaged');
      return this.isHeld(at) ? vector : nullVector(rows);
    });
    this.file.append(stored, rows);
  }

  finish(): Relation {
    const seen = new Set<string>();
    const columns = this.columns.flatMap(({ unheld, ...column }, at) => {
      if (seen.has(column.name.toLowerCase())) return [];
      seen.add(column.name.toLowerCase());
      return { ...column, sql: unheld === undefined ? `c${at}` : unheldSql(column, this.uri, unheld) };
    });
    return project(this.file.finish(), columns);
  }
}
