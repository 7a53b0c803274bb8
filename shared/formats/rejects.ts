import { appendFileSync, rmSync } from 'node:fs';
import type { Engine } from '../engine/engine.js';
import { columnTypes, literal } from '../engine/quote.js';
import { emptyRelation, type Relation } from '../engine/relation.js';
import { type Column, STRING } from '../schema/types.js';

/** A row that is kept out of its table. */
export interface Reject {
  /** The address of its file, or of its message. */
  source: string;
  /** Where it starts in a text file. */
  line?: number;
  /** Its text as it came, or its values as JSON. */
  row: string;
  reason: string;
}

export const REJECT_COLUMNS: Column[] = [
  { name: 'source', type: STRING },
  { name: 'line', type: { kind: 'long' } },
  { name: 'row', type: STRING },
  { name: 'reason', type: STRING },
];

const BUFFER_CHARS = 1 << 18;

/** Gathers rejected rows on disk, however many there are. */
export class RejectLog {
  private count = 0;
  private longest = 0;
  private pending = '';
  private readonly path: string;

  constructor(engine: Engine) {
    this.path = engine.scratch.path('.jsonl');
  }

  readonly add = (reject: Omit<Reject, 'source'> & { source: string | null }): void => {
    // The engine refuses half of a surrogate pair, which a cut-off message can end in.
    const line = JSON.stringify(reject, (_, value: unknown) =>
      typeof value === 'string' ? Buffer.from(value).toString() : value,
    );
    this.count++;
    this.longest = Math.max(this.longest, line.length * 3);
    this.pending += `${line}\n`;
    if (this.pending.length >= BUFFER_CHARS) this.flush();
  };

  /** Starts again. */
  clear(): void {
    rmSync(this.path, { force: true });
    [this.count, this.pending] = [0, ''];
  }

  /** What has been added, with `REJECT_COLUMNS`. */
  relation(): Relation {
    if (this.count === 0) return emptyRelation(REJECT_COLUMNS);
    this.flush();
    const settings = `format = 'newline_delimited', columns = ${columnTypes(REJECT_COLUMNS)}, maximum_object_size = ${Math.max(1 << 22, this.longest + 1)}`;
    return {
      sql: `SELECT * FROM read_json(${literal(this.path)}, ${settings}, hive_partitioning = false)`,
      columns: REJECT_COLUMNS,
      rows: this.count,
    };
  }

  private flush(): void {
    appendFileSync(this.path, this.pending);
    this.pending = '';
  }
}
