// A node's write: its rows get their stamps, and lose their hidden columns.
import { downstream } from '../../config/downstream.js';
import type { NodePlan } from '../../config/plan.js';
import type { WriteResult } from '../../connectors/connector.js';
import { type WriteSpec, writeTarget } from '../../connectors/write.js';
import { RESCUED_DATA, SOURCE_COLUMN, withoutHidden } from '../../engine/hidden-columns.js';
import { literal, literalList } from '../../engine/quote.js';
import { kept, project, type Relation } from '../../engine/relation.js';
import type { Waves } from '../../engine/waves.js';
import { DataValidationError } from '../../errors.js';
import { findColumn } from '../../schema/types.js';
import type { Load, Loading } from '../../writes/load.js';
import { stampColumns } from '../../writes/stamps.js';
import { rescues, type WritePlan } from '../../writes/write-plan.js';
import type { NodeContext } from '../run/node-context.js';
import { triggerStore } from '../uploads/trigger-keys.js';
import { losesRescued, notesFor } from './guided-read.js';

/** Whether a node's rows must keep `SOURCE_COLUMN`: to count the rows of each upload in a batch, or to stamp them. */
export function tracksFiles(
  { pipeline, run }: Pick<NodeContext, 'pipeline' | 'run'>,
  node: NodePlan,
): boolean {
  if (run.uploads?.length) return run.uploads.length > 1;
  return downstream(pipeline.nodes, node).some(({ write }) => write?.add_metadata);
}

/** The address that `SOURCE_COLUMN` has for each of a run's uploads. */
export async function uploadUris({ runtime, pipeline, run }: NodeContext): Promise<string[]> {
  if (!pipeline.trigger.upload || !run.uploads) return [];
  const store = await triggerStore(runtime, pipeline);
  return run.uploads.map(({ key }) => store.uri(key));
}

/** SQL for `_source_file`: an upload's key, or else the address of the row's file if that is still known. */
async function sourceFileSql(context: NodeContext, rows: Relation): Promise<string> {
  const [first, ...rest] = context.run.uploads ?? [];
  if (!first) return findColumn(rows.columns, SOURCE_COLUMN) ? SOURCE_COLUMN : 'NULL';
  if (rest.length === 0) return literal(first.key);
  const keys = literalList([first, ...rest].map(({ key }) => key));
  return `${keys}[list_position(${literalList(await uploadUris(context))}, ${SOURCE_COLUMN})]`;
}

/** Wraps a batch's waves, so that each load has its own count of rows once they have run. */
function countingLoads(
  context: NodeContext,
  rows: Relation,
  loads: Load[],
  waves: Waves = (work) => work(),
): Waves {
  return async (work) => {
    const uris = await uploadUris(context);
    for (const load of loads) load.rows = 0;
    await waves(async (count) => {
      const counts = await context.session.engine.texts(
        `SELECT ${SOURCE_COLUMN}, count(*) FROM (${rows.sql}) GROUP BY 1`,
      );
      for (const [uri, own] of counts) {
        const load = loads[uris.indexOf(uri ?? '')];
        if (load) load.rows = (load.rows ?? 0) + Number(own);
      }
      await work(count);
    });
  };
}

/** `target` has its parameters filled in. */
export async function writeRows(
  context: NodeContext,
  node: NodePlan,
  rows: Relation,
  target: WriteSpec,
  request: Required<Loading> & Pick<WritePlan, 'state' | 'expectedState' | 'waves'>,
): Promise<WriteResult> {
  const { loads, loader } = request;
  const isBatch = loads.length > 1;
  if (isBatch && rows.rows !== 0 && !findColumn(rows.columns, SOURCE_COLUMN))
    throw new DataValidationError('The rows of this batch do not name their files.', { code: 'BATCH_MIXED' });
  const isTagged = !isBatch || rows.rows !== 0;
  let written = withoutHidden(rows);
  if (target.add_metadata) {
    const stamps = stampColumns(
      written.columns,
      isTagged ? await sourceFileSql(context, rows) : 'NULL',
      loader.loadedAt,
    );
    written = project(rows, [...written.columns.map(kept), ...stamps]);
  }
  const waves = isBatch && isTagged ? countingLoads(context, rows, loads, request.waves) : request.waves;
  const reads = notesFor(context, node);
  if (rescues(target.drift) && !findColumn(written.columns, RESCUED_DATA) && losesRescued(context, node))
    context.session.log.warn(
      `These rows have no column ${RESCUED_DATA}, so rescued values are lost. Pass it on in the transform.`,
    );
  return writeTarget(context.session, written, target, { ...request, reads, waves });
}
