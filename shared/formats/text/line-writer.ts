import { closeSync, openSync, writeFileSync } from 'node:fs';

const BUFFER_CHARS = 1 << 18;

/** Writes lines to a scratch file. Synchronous, so that a parser's tight loop can call it. */
export class LineWriter {
  /** An upper bound, in bytes. */
  longestLine = 0;
  lines = 0;
  private readonly descriptor: number;
  private pending = '';

  constructor(readonly path: string) {
    this.descriptor = openSync(path, 'w');
  }

  write(line: string): void {
    this.longestLine = Math.max(this.longestLine, line.length * 3);
    this.lines++;
    this.pending += `${line}\n`;
    if (this.pending.length >= BUFFER_CHARS) this.flush();
  }

  /** Runs `work`, and closes the file whatever happens. */
  async during(work: () => Promise<unknown>): Promise<this> {
    try {
      await work();
      this.flush();
      return this;
    } finally {
      closeSync(this.descriptor);
    }
  }

  private flush(): void {
    writeFileSync(this.descriptor, this.pending);
    this.pending = '';
  }
}
