import { readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';

const CHUNK_BYTES = 1 << 20;
/** The longest record that is read, unless its format has a limit of its own. */
const MAX_RECORD_BYTES = 256 << 20;

/** `end` is exclusive. */
export interface ByteRange {
  start: number;
  end: number;
}

/**
 * Feeds a file to a parser in bounded memory. `parse` returns how many bytes it used; the rest comes
 * again with more after it. `last` says that nothing more follows.
 */
export async function parseInChunks(
  path: string,
  parse: (bytes: Buffer, last: boolean) => number | Promise<number>,
  tooLong: () => Error,
  { start, end }: ByteRange = { start: 0, end: Infinity },
  longest = MAX_RECORD_BYTES,
): Promise<void> {
  const handle = await open(path);
  try {
    let buffer = Buffer.allocUnsafe(CHUNK_BYTES);
    let length = 0;
    for (let position = start; ;) {
      // Read on this thread, the bytes are in its core's cache for the parser. Others get their turn in between.
      await setImmediate();
      const bytesRead = readSync(
        handle.fd,
        buffer,
        length,
        Math.min(buffer.length - length, end - position),
        position,
      );
      position += bytesRead;
      length += bytesRead;
      const used = await parse(buffer.subarray(0, length), bytesRead === 0);
      if (bytesRead === 0) return;
      buffer.copyWithin(0, used, length);
      length -= used;
      if (length >= longest) throw tooLong();
      if (length > buffer.length / 2) buffer = Buffer.concat([buffer], buffer.length * 2);
    }
  } finally {
    await handle.close();
  }
}
