import { open } from 'node:fs/promises';
import pMap from 'p-map';
import { toStorable } from '../../engine/lossless-cast.js';
import type { Relation } from '../../engine/relation.js';
import { UnsupportedFormatError } from '../../errors.js';
import { parseOptions } from '../../options.js';
import { STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import { damaged } from '../binary/typed-files.js';
import type { FormatContext, FormatRead, SourceFile } from '../format.js';
import { mergeFiles, neededColumns } from '../read/merge-files.js';
import { readableLayouts } from './fallback.js';
import { codecSql, parquetWriteOptions } from './format.js';
import { storedBounds } from './footer.js';
import { type Frame, asFrames, frameOf } from './frames.js';
import type { Layout } from './layouts.js';
import { readFooter, verify } from './verify.js';

/** Only a file's statistics show its nanoseconds. pandas stores all times in that unit, and most have none. */
async function warnOfCutTimes({ leaves, indexes }: Layout, { files, log }: FormatRead): Promise<void> {
  const all = leaves.flat();
  if (!all.some(({ cut }) => cut)) return;
  for (const { path, uri } of indexes.flatMap((index) => files[index] ?? [])) {
    const finer = (await storedBounds(path)).find(
      ({ leaf, bytes }) => all[leaf]?.cut && bytes.length === 8 && bytes.readBigInt64LE() % 1000n !== 0n,
    );
    if (finer)
      return log.warn(
        `${uri}: "${all[finer.leaf]?.name}" has digits past the microsecond, which are dropped.`,
      );
  }
}

/** Verifies a file, and returns what its metadata adds to its schema. */
async function inspect(source: SourceFile, request: FormatRead): Promise<Frame | undefined> {
  const handle = await open(source.path);
  try {
    const file = { ...source, handle, size: (await handle.stat()).size };
    const footer = readFooter(file);
    if (!footer) return undefined;
    const needed =
      request.limit === 0
        ? []
        : neededColumns(
            footer.names.map((name) => ({ name })),
            request,
          );
    const names = new Set(needed.map(({ name }) => name));
    verify(file, footer, (name) => names.has(name));
    return frameOf(footer, source.uri, (message) => request.log.warn(message));
  } catch (cause) {
    throw damaged(source, 'Parquet', cause);
  } finally {
    await handle.close();
  }
}

export async function read(request: FormatRead): Promise<Relation | undefined> {
  const { engine, files, log } = request;
  const frames = await pMap(files, (file) => inspect(file, request), { concurrency: STORAGE_CONCURRENCY });
  const layouts = await readableLayouts(engine, files, frames);
  const clash = layouts.find(({ repeated }) => repeated !== undefined);
  if (clash) {
    const fault = `${files[clash.indexes[0] ?? 0]?.uri} has two fields named "${clash.repeated}", when case is ignored`;
    if (layouts.length > 1)
      throw new UnsupportedFormatError(`${fault}, so they cannot be matched with those of other files.`);
    log.warn(`${fault}. The later one gets a suffix such as "_1".`);
  }
  for (const layout of layouts) await warnOfCutTimes(layout, request);
  const scans = layouts.map((layout) => {
    const { indexes } = layout;
    const origin = `${files[indexes[0] ?? 0]?.uri}${indexes.length > 1 ? ' or a file like it' : ''}`;
    return asFrames(
      layout,
      indexes.map((index) => frames[index]),
      origin,
      request.units,
    );
  });
  return mergeFiles(scans, request);
}

export async function write(
  relation: Relation,
  path: string,
  { engine, options }: FormatContext,
): Promise<number> {
  const { compression } = parseOptions(parquetWriteOptions, options, 'parquet');
  const [[rows] = []] = await engine.copy(
    toStorable(relation).sql,
    path,
    `FORMAT parquet, ${codecSql(compression)}`,
  );
  return Number(rows);
}
