// Records by name the files in a pipeline's folder that its tables have only a counter for.
import { chunks } from '../../grouping.js';
import { adoptLoads } from '../uploads/adoption.js';
import { uploadsUnderTrigger } from '../uploads/identity.js';
import { loadsFor } from '../uploads/loads.js';
import { type FilesScope, withTables } from './tables.js';

export interface Adopted {
  /** The table's address. */
  table: string;
  /** How many files it has a record of now, and had only a counter for. */
  files: number;
}

/** An entry is read whole by each lookup until it is folded, so none is made very large. */
const FILES_A_COMMIT = 2000;

export async function adoptPipelineFiles(scope: FilesScope): Promise<Adopted[]> {
  const { runtime, pipeline } = scope;
  const started = Date.now();
  const uploads = await uploadsUnderTrigger(runtime, pipeline);
  return withTables(scope, async (tables, { params }) => {
    const results: Adopted[] = [];
    for (const { node, target, table } of tables) {
      const result = { table: table.uri, files: 0 };
      const parts = uploads.length > 0 ? chunks(uploads, FILES_A_COMMIT) : [[]];
      for (const part of parts) {
        const run = { id: '', identity: '', params, uploads: part };
        const { loads, loader } = loadsFor({ runtime, pipeline, run }, node, target);
        const loading = { loads: part.length > 0 ? loads : [], loader };
        result.files += await adoptLoads(table, target, loading, part === parts.at(-1) ? started : undefined);
      }
      results.push(result);
    }
    return results;
  });
}
