import type { RecordBatch, Table } from 'apache-arrow';
import type { Engine } from '../engine.js';
import type { Relation } from '../relation.js';
import { arrowColumns } from './arrow-types.js';
import { vectorsOf } from './from-arrow.js';
import { VectorFile } from './vector-file.js';

/** Takes Arrow batches into the engine. Batches of one schema share a file. */
export class BatchLoader {
  private readonly files = new Map<string, VectorFile>();

  /** `origin` is what messages call the data. */
  constructor(
    private readonly engine: Engine,
    private readonly origin: string,
  ) {}

  add(item: RecordBatch | Table): void {
    const columns = arrowColumns(item.schema.fields);
    if (columns.length === 0) return;
    const key = JSON.stringify(columns);
    const file =
      this.files.get(key) ?? new VectorFile(this.engine.scratch.path('', this.origin), columns, this.origin);
    this.files.set(key, file);
    for (const batch of 'batches' in item ? item.batches : [item])
      if (batch.numRows > 0) file.append(vectorsOf(batch, columns), batch.numRows);
  }

  paths(): string[] {
    return [...this.files.values()].map((file) => file.path);
  }

  /** One relation for each schema that came. */
  finish(): Relation[] {
    return [...this.files.values()].map((file) => file.finish());
  }
}
