import { createHash } from 'node:crypto';

/** 128 bits of SHA-256 over a list of values, in hex. Stored ids depend on it: it never changes. */
export function digest(...parts: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 32);
}

/** The SHA-256 of a stream, in hex. */
export async function sha256(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}
