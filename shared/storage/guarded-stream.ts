import { Readable } from 'node:stream';
import { ReadError, messageOf } from '../errors.js';

/** A download that sends nothing for this long has stalled. */
export const STALL_TIMEOUT_MS = 30_000;

/** Passes a download on, and turns a stall, a reset or a short body into a retryable error. */
export function guardedStream(
  body: Readable,
  uri: string,
  expectedBytes: number | undefined,
  stallMs = STALL_TIMEOUT_MS,
): Readable {
  async function* chunks(): AsyncIterable<Buffer> {
    const stall = (): NodeJS.Timeout =>
      setTimeout(() => body.destroy(new Error(`no data came for ${stallMs / 1000} s`)), stallMs);
    let timer = stall();
    let received = 0;
    try {
      for await (const chunk of body) {
        // Only time spent waiting for the server counts, not a slow consumer's.
        clearTimeout(timer);
        received += chunk.length;
        yield chunk;
        timer = stall();
      }
      if (expectedBytes !== undefined && received !== expectedBytes) {
        throw new Error(`${received} of ${expectedBytes} bytes came`);
      }
    } catch (cause) {
      throw new ReadError(`The download of ${uri} broke off: ${messageOf(cause)}.`, {
        code: 'DOWNLOAD_INTERRUPTED',
        retryable: true,
        cause,
        context: { file: uri },
      });
    } finally {
      clearTimeout(timer);
    }
  }
  return Readable.from(chunks(), { objectMode: false }).once('close', () => body.destroy());
}
