// What stages leave in a run's staging folder for later steps, so that payloads stay small for any graph.
import pMap from 'p-map';
import { pipelineNamed } from '../../shared/config/plan.js';
import { maskedJson } from '../../shared/masking.js';
import { stagingOf } from '../../shared/pipeline/run/manifest.js';
import type { NodeReport } from '../../shared/pipeline/run/node-report.js';
import type { Run } from '../../shared/pipeline/run/run.js';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';
import { STORAGE_CONCURRENCY, child } from '../../shared/storage/object-store.js';
import { getRecord } from '../../shared/storage/stored-json.js';

const NOTE_VERSION = 1;

interface Notes {
  /** The first report of a node that ended well. It stands: a repeat would only say that nothing was left to do. */
  report: NodeReport;
  /** The latest report of a node whose stage failed. */
  attempt: NodeReport;
  /** The token that the node's stage last waited with. It is no secret. */
  waiting: string;
}

export async function putNote<Kind extends keyof Notes>(
  runtime: Runtime,
  run: Run,
  node: string,
  kind: Kind,
  value: Notes[Kind],
): Promise<void> {
  const { store, key } = child(await stagingOf(runtime, run), node, `${kind}.json`);
  const note = { version: NOTE_VERSION, value };
  const body = kind === 'waiting' ? JSON.stringify(note) : maskedJson(note);
  await store.put(key, Buffer.from(body), { createOnly: kind === 'report' });
}

export async function getNote<Kind extends keyof Notes>(
  runtime: Runtime,
  run: Run,
  node: string,
  kind: Kind,
): Promise<Notes[Kind] | undefined> {
  const location = child(await stagingOf(runtime, run), node, `${kind}.json`);
  return (await getRecord<{ value: Notes[Kind] }>(location, NOTE_VERSION))?.value;
}

/** The reports of the nodes that have run, in the plan's order. */
export async function gatherReports(runtime: Runtime, run: Run): Promise<NodeReport[]> {
  const reports = await pMap(
    pipelineNamed(runtime.plan, run.pipeline).nodes,
    async ({ name }) =>
      (await getNote(runtime, run, name, 'report')) ?? getNote(runtime, run, name, 'attempt'),
    { concurrency: STORAGE_CONCURRENCY },
  );
  return reports.flatMap((report) => report ?? []);
}
