import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { AsyncByteQueue, RecordBatchFileWriter, RecordBatchStreamWriter } from 'apache-arrow';
import { relationBatches } from '../../engine/arrow.js';
import type { Engine } from '../../engine/engine.js';
import type { Relation } from '../../engine/relation.js';
import { portable } from '../binary/typed-files.js';

/** The library's own queue has no back-pressure, so its output is taken from here after each batch. */
class Collector extends AsyncByteQueue {
  constructor(private readonly queued: Uint8Array[]) {
    super();
  }

  override write(bytes: Uint8Array): void {
    this.queued.push(bytes);
  }
}

export async function write(
  engine: Engine,
  relation: Relation,
  path: string,
  layout: 'file' | 'stream',
): Promise<number> {
  const batches = await relationBatches(engine, portable(relation));
  const writer = layout === 'file' ? new RecordBatchFileWriter() : new RecordBatchStreamWriter();
  const queued: Uint8Array[] = [];
  writer.reset(new Collector(queued));
  let rows = 0;
  async function* bytes(): AsyncIterable<Uint8Array> {
    for await (const batch of batches) {
      rows += batch.numRows;
      writer.write(batch);
      yield* queued.splice(0);
    }
    writer.finish();
    yield* queued;
  }
  await pipeline(bytes, createWriteStream(path));
  return rows;
}
