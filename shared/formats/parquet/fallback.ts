import type { Engine } from '../../engine/engine.js';
import { literalList } from '../../engine/quote.js';
import { damaged } from '../binary/typed-files.js';
import type { SourceFile } from '../format.js';
import { sparkCalendars } from './corrections.js';
import { type Frame, frameKey, rewrittenFrame } from './frames.js';
import { type Layout, parquetLayouts } from './layouts.js';

/** What the engine opens but then fails to decode: the old LZ4 framings, and split streams of other types than floats. */
export const UNDECODABLE =
  "compression = 'LZ4' OR (contains(encodings, 'BYTE_STREAM_SPLIT') AND type NOT IN ('FLOAT', 'DOUBLE'))";

/** The layouts of these files, or undefined if the engine cannot read them all. */
async function ownLayouts(
  engine: Engine,
  paths: string[],
  variants?: string[],
): Promise<Layout[] | undefined> {
  try {
    const found = await engine.rows(
      `SELECT file_name, sum(row_group_num_rows) FILTER (column_id = 0), bool_or(${UNDECODABLE})
       FROM parquet_metadata(${literalList(paths)}) GROUP BY 1`,
    );
    if (found.some(([, , undecodable]) => undecodable)) return undefined;
    const counts = new Map(found.map(([path, rows]) => [path, Number(rows)]));
    return (await parquetLayouts(engine, paths, { variants })).map((layout) => ({
      ...layout,
      rows: layout.indexes.reduce((sum, index) => sum + (counts.get(paths[index] ?? '') ?? 0), 0),
    }));
  } catch {
    return undefined;
  }
}

/** Decodes a file with parquet-wasm, into one that the engine reads. */
async function rewritten(engine: Engine, file: SourceFile): Promise<string> {
  const { parquetBatches } = await import('../../engine/arrow.js');
  const { BatchLoader } = await import('../../engine/columnar/batch-loader.js');
  const loader = new BatchLoader(engine, file.uri);
  try {
    for await (const batch of parquetBatches(file.path)) loader.add(batch);
  } catch (cause) {
    throw damaged(file, 'Parquet', cause);
  }
  loader.finish();
  return loader.paths()[0] ?? file.path;
}

/** As `parquetLayouts`, with a second decoder for the files that the engine refuses. It updates their `frames`. */
export async function readableLayouts(
  engine: Engine,
  files: readonly SourceFile[],
  frames: (Frame | undefined)[],
): Promise<Layout[]> {
  const layouts = await ownLayouts(
    engine,
    files.map(({ path }) => path),
    frames.map(frameKey),
  );
  if (layouts) return layouts;
  const [paths, originals]: [string[], string[]] = [[], []];
  for (const [at, file] of files.entries()) {
    const path = (await ownLayouts(engine, [file.path])) ? file.path : await rewritten(engine, file);
    paths.push(path);
    if (path !== file.path && frames[at]) frames[at] = rewrittenFrame(frames[at]);
    // The engine can open the footer of most files whose rows it refuses.
    originals.push(
      await sparkCalendars(engine, [file.path]).then(
        () => file.path,
        () => path,
      ),
    );
  }
  return parquetLayouts(engine, paths, { originals, variants: frames.map(frameKey) });
}
