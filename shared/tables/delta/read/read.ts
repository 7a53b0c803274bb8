import type { Engine } from '../../../engine/engine.js';
import { loadFiles } from '../../../formats/read/load-files.js';
import type { FileLoader, Loaded, ScanHints } from '../../../formats/read/load.js';
import { findColumn } from '../../../schema/types.js';
import { type AddFile, liveRows } from '../log/actions.js';
import { keyOfFile } from '../log/paths.js';
import { detached } from '../log/schema.js';
import type { TableDefinition } from '../log/snapshot.js';
import { fetchFiles, matcherFor, scanFiles } from './scan.js';

/** The live rows of some data files. It fetches only what the read needs, in waves if they are large. */
export async function readDataFiles(
  engine: Engine,
  definition: TableDefinition,
  files: readonly AddFile[],
  request: ScanHints,
): Promise<Loaded> {
  const { table, columns, partitionColumns } = definition;
  const load: FileLoader<AddFile> = {
    engine,
    store: table.store,
    files,
    objectOf: ({ path, size }) => ({ key: keyOfFile(table, path), size }),
    fetchWhole: async (file) => (await fetchFiles(engine, definition, [file]))[0] ?? '',
    rowsOf: (fetched) =>
      scanFiles(
        engine,
        definition,
        fetched.map(({ file, groups }) => ({ ...file, groups })),
        { paths: fetched.map(({ path }) => path) },
      ),
    parquet: true,
    async storedAs(path) {
      const match = await matcherFor(engine, definition, path);
      return (stored, name) => {
        const column = findColumn(columns, name);
        return column && !partitionColumns.includes(column)
          ? match(stored, column, columns.indexOf(column))
          : undefined;
      };
    },
    columns: detached(columns),
  };
  const { rowsSkipped = 0, ...loaded } = await loadFiles(load, request);
  // How many of the skipped rows were deleted ones is not known.
  const live = rowsSkipped > 0 && files.some((file) => file.deletionVector) ? undefined : liveRows(files);
  return live === undefined
    ? loaded
    : { ...loaded, metrics: { rows: live - rowsSkipped, ...loaded.metrics } };
}
