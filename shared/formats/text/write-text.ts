import { createReadStream, createWriteStream } from 'node:fs';
import { rename } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import type { Engine } from '../../engine/engine.js';
import { gzipFile } from '../gzip.js';

/** Writes a one-column query as lines, exactly as they are. Returns their number. */
export async function copyLines(engine: Engine, sql: string, path: string): Promise<number> {
  const [[rows] = []] = await engine.copy(
    sql,
    path,
    "FORMAT csv, HEADER false, QUOTE '', ESCAPE '', COMPRESSION none",
  );
  return Number(rows);
}

/** Moves a finished UTF-8 file to `path`, in the encoding and compression that were asked for. */
export async function finishText(
  engine: Engine,
  draft: string,
  path: string,
  options: { compression: 'none' | 'gzip'; encoding?: string },
): Promise<void> {
  let source = draft;
  if (!/^utf-?8$/i.test(options.encoding ?? 'utf8')) {
    source = engine.scratch.path();
    const { encodeExactly } = await import('./encode.js');
    await pipeline(
      createReadStream(draft, 'utf8'),
      encodeExactly(options.encoding ?? ''),
      createWriteStream(source),
    );
  }
  await (options.compression === 'gzip' ? gzipFile(source, path) : rename(source, path));
}
