import { toStorable } from '../../engine/lossless-cast.js';
import type { Relation } from '../../engine/relation.js';
import { UnsupportedFormatError } from '../../errors.js';
import { parseOptions } from '../../options.js';
import type { FormatContext, FormatRead } from '../format.js';
import { mergeFiles } from '../read/merge-files.js';
import { readableLayouts } from './fallback.js';
import { codecSql, parquetWriteOptions } from './format.js';
import type { Layout } from './layouts.js';

/** Only a file's statistics show its nanoseconds. pandas stores all times in that unit, and most have none. */
async function warnOfCutTimes({ leaves, indexes }: Layout, { files, log }: FormatRead): Promise<void> {
  const all = leaves.flat();
  if (!all.some(({ cut }) => cut)) return;
  const { storedBounds } = await import('./footer.js');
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

export async function read(request: FormatRead): Promise<Relation | undefined> {
  const { engine, files, log } = request;
  const layouts = await readableLayouts(engine, files);
  const clash = layouts.find(({ repeated }) => repeated !== undefined);
  if (clash) {
    const fault = `${files[clash.indexes[0] ?? 0]?.uri} has two fields named "${clash.repeated}", when case is ignored`;
    if (layouts.length > 1)
      throw new UnsupportedFormatError(`${fault}, so they cannot be matched with those of other files.`);
    log.warn(`${fault}. The later one gets a suffix such as "_1".`);
  }
  for (const layout of layouts) await warnOfCutTimes(layout, request);
  return mergeFiles(layouts, request);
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
