import { open } from 'node:fs/promises';

const CHUNK_BYTES = 1 << 20;
/** The longest CSV row or JSON record that is read. */
export const MAX_RECORD_BYTES = 256 << 20;

/**
 * Feeds a file to a parser in bounded memory. `parse` returns how many bytes it used; the rest comes
 * again with more after it. `last` says that nothing more follows.
 */
export async function parseInChunks(
  path: string,
  parse: (bytes: Buffer, last: boolean) => number | Promise<number>,
  tooLong: () => Error,
): Promise<void> {
  const handle = await open(path);
  try {
    let buffer = Buffer.allocUnsafe(CHUNK_BYTES);
    let length = 0;
    for (;;) {
      const { bytesRead } = await handle.read(buffer, length, buffer.length - length, null);
      length += bytesRead;
      const used = await parse(buffer.subarray(0, length), bytesRead === 0);
      if (bytesRead === 0) return;
      buffer.copyWithin(0, used, length);
      length -= used;
      if (length >= MAX_RECORD_BYTES) throw tooLong();
      if (length > buffer.length / 2) buffer = Buffer.concat([buffer], buffer.length * 2);
    }
  } finally {
    await handle.close();
  }
}
