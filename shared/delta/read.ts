import type { Engine } from '../engine/engine.js';
import { type Frugality, type Load, loadFiles } from '../formats/load-files.js';
import type { AddFile } from './actions.js';
import { physicalName } from './column-mapping.js';
import { keyOfFile } from './paths.js';
import { fetchFiles, scanFiles } from './scan.js';
import { detached } from './schema.js';
import type { Definition } from './snapshot.js';

/** The live rows of data files, fetching no more of them, and no more at once, than the read needs. */
export function readDataFiles(
  engine: Engine,
  definition: Definition,
  files: readonly AddFile[],
  request: Frugality,
): ReturnType<typeof loadFiles> {
  const { table, columns, mapping } = definition;
  const load: Load<AddFile> = {
    engine,
    store: table.store,
    files,
    objectOf: ({ path, size }) => ({ key: keyOfFile(table, path), size }),
    fetchWhole: async (file) => (await fetchFiles(engine, definition, [file]))[0] ?? '',
    rowsOf: (some, paths) => scanFiles(engine, definition, some, { paths }),
    parquet: true,
    storedNames: (names) =>
      mapping === 'id'
        ? undefined
        : columns
            .filter(({ name }) => names.includes(name.toLowerCase()))
            .map((column) => physicalName(definition, column)),
    columns: detached(columns),
  };
  return loadFiles(load, request);
}
