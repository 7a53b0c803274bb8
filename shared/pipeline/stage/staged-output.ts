// A node's rows between stages: one Parquet file, or one for each wave.
import { randomUUID } from 'node:crypto';
import { stat } from 'node:fs/promises';
import type { Session } from '../../connectors/connector.js';
import { emptyRelation, type Relation } from '../../engine/relation.js';
import { stagedRelation, stageRelation } from '../../engine/staging.js';
import type { Waves } from '../../engine/waves.js';
import type { Loaded, ScanHints } from '../../formats/read/load.js';
import { findColumn } from '../../schema/types.js';
import { child, type Location } from '../../storage/object-store.js';
import { stagedIn, type StagedOutput } from '../run/manifest.js';

export async function stageOutput(
  { engine }: Session,
  staging: Location,
  node: string,
  relation: Relation,
  waves?: Waves,
): Promise<StagedOutput> {
  const file = `${node}/${randomUUID()}${waves ? '' : '.parquet'}`;
  const output: StagedOutput = { kind: 'staged', file, files: [], columns: relation.columns, rows: 0 };
  const stage = async (): Promise<void> => {
    const { path, rows } = await stageRelation(engine, relation);
    const own = waves ? `${file}/${output.files.length}.parquet` : file;
    await staging.store.put(child(staging, own).key, { file: path });
    output.files.push({ file: own, size: (await stat(path)).size });
    output.rows += rows;
    await engine.scratch.discard(path);
  };
  await (waves ? waves(stage) : stage());
  return output;
}

/** Reads staged rows. `needs` says which columns to fetch, and whether the rows may come in waves. */
export async function loadStaged(
  { engine }: Session,
  own: Location,
  output: StagedOutput,
  needs: ScanHints = {},
): Promise<Loaded & { relation: Relation }> {
  const [staging, { files, columns, rows }] = [stagedIn(own, output), output];
  const { loadFiles } = await import('../../formats/read/load-files.js');
  const { relation, ...rest } = await loadFiles(
    {
      engine,
      store: staging.store,
      files: files.map(({ file, size }) => ({ key: child(staging, file).key, size })),
      objectOf: (object) => object,
      fetchWhole: (object) => engine.scratch.fetch(staging.store, object),
      rowsOf: async (fetched) => stagedRelation({ path: fetched.map(({ path }) => path), columns }),
      parquet: true,
      storedAs: () => findColumn,
      columns,
    },
    needs,
  );
  const all = relation ?? emptyRelation(columns);
  return { ...rest, relation: rest.waves ? all : { ...all, rows } };
}
