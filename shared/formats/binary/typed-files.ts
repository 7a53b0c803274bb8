// What the readers and writers of typed binary formats share.
import { type FileHandle, open } from 'node:fs/promises';
import type { Vector } from '../../engine/columnar/vector.js';
import { failSql } from '../../engine/engine-errors.js';
import type { Engine } from '../../engine/engine.js';
import { conform } from '../../engine/lossless-cast.js';
import { cast, literal } from '../../engine/quote.js';
import type { Relation } from '../../engine/relation.js';
import { LakestepError, ReadError, messageOf } from '../../errors.js';
import { type Column, STRING, mapScalars, storable } from '../../schema/types.js';
import type { FormatRead, SourceFile } from '../format.js';
import { mergeFiles } from '../read/merge-files.js';

/** What a decoder threw, as a fault of its file. A fault of the machine, such as a full disk, stays as it is. */
export function damaged({ uri }: SourceFile, format: string, cause: unknown): unknown {
  if (cause instanceof LakestepError || (cause instanceof Error && 'syscall' in cause)) return cause;
  return new ReadError(`${uri} cannot be read as ${format}: ${messageOf(cause).replace(/\.$/, '')}.`, {
    code: 'FILE_MALFORMED',
    cause,
    context: { file: uri },
  });
}

/** SQL in place of a value that no table can hold. It fails the query that uses the column, and no other. */
export function unheldSql({ name, type }: Column, origin: string, reason: string): string {
  const advice = reason.includes('. ') ? '' : '. Leave it out with "columns", or write it in another type';
  return cast(failSql(literal(`Column "${name}" of ${origin}: ${reason}${advice}.`)), type);
}

export interface OpenFile extends SourceFile {
  handle: FileHandle;
  size: number;
}

/** One file's rows. `names` are all its columns, where it read only some. */
export type Decoded = Relation & { names?: string[] };

/** Decodes each file, and merges them by column name. */
export async function readEach(
  request: FormatRead,
  format: string,
  decode: (file: OpenFile) => Promise<Decoded | undefined>,
): Promise<Relation | undefined> {
  const parts = [];
  for (const [index, file] of request.files.entries()) {
    const handle = await open(file.path);
    try {
      const part = await decode({ ...file, handle, size: (await handle.stat()).size });
      if (part) parts.push({ ...part, indexes: [index], scan: `(${part.sql})` });
    } catch (cause) {
      throw damaged(file, format, cause);
    } finally {
      await handle.close();
    }
  }
  return mergeFiles(parts, request);
}

/** The relation in types that every typed format has. A variant becomes its JSON text. */
export function portable(relation: Relation): Relation {
  const columns = storable(relation.columns).map(({ name, type }) => ({
    name,
    type: mapScalars(type, (scalar) => (scalar.kind === 'variant' ? STRING : scalar)),
  }));
  return conform(relation, columns);
}

/** Computes a `portable` relation, and gives its rows a batch at a time. */
export async function* vectorBatches(
  engine: Engine,
  relation: Relation,
  batchSize?: number,
): AsyncIterable<{ vectors: Vector[]; rows: number }> {
  const { relationBatches } = await import('../../engine/arrow.js');
  const { vectorsOf } = await import('../../engine/columnar/from-arrow.js');
  for await (const batch of await relationBatches(engine, relation, batchSize))
    if (batch.numRows > 0) yield { vectors: vectorsOf(batch, relation.columns), rows: batch.numRows };
}
