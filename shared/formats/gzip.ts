import { closeSync, openSync, readSync, createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { ReadError } from '../errors.js';
import type { SourceFile } from './format.js';

/** The first bytes of a local file, or those from `start` on. For so little, a trip to the thread pool costs more than the read. */
export async function readHead(path: string, length: number, start = 0): Promise<Buffer> {
  const descriptor = openSync(path, 'r');
  try {
    const buffer = Buffer.allocUnsafe(length);
    return buffer.subarray(0, readSync(descriptor, buffer, 0, length, start));
  } finally {
    closeSync(descriptor);
  }
}

/** Compressed data may expand this far, or to `MAX_RATIO` times its size if that is more. */
const EXPANDED_BYTES = 1 << 30;
const MAX_RATIO = 300;

export function requireModestExpansion({ uri }: SourceFile, stored: number, expanded: number): void {
  if (expanded <= Math.max(EXPANDED_BYTES, stored * MAX_RATIO)) return;
  throw new ReadError(
    `${uri} expands to over 1 GB and over ${MAX_RATIO} times its size. Upload it uncompressed.`,
    { code: 'LIMIT_EXCEEDED', context: { file: uri } },
  );
}

/** zlib notices a cut-off file; the engine's reader does not. */
export async function gunzip(path: string, write: (piece: Buffer) => void): Promise<void> {
  const [source, inflater] = [createReadStream(path), createGunzip({ chunkSize: 1 << 20 })];
  // zlib stops at a zero byte after a member, which would abort a pipeline that it is part of.
  source.on('error', (error) => inflater.destroy(error)).pipe(inflater);
  try {
    for await (const piece of inflater) write(piece);
  } finally {
    source.destroy();
  }
  for await (const rest of createReadStream(path, { start: inflater.bytesWritten }))
    if (rest.some(Boolean)) throw new RangeError('more data follows its end');
}

export async function gzipFile(source: string, target: string): Promise<void> {
  await pipeline(createReadStream(source), createGzip(), createWriteStream(target));
}
