// Describes a run to a ledger: one load for each upload, or else one for the run.
import type { NodePlan } from '../../config/plan.js';
import type { Session } from '../../connectors/connector.js';
import { hasLedger, judgeTarget, type WriteSpec } from '../../connectors/write.js';
import { folderPrefix, joinKey } from '../../storage/object-store.js';
import { counterId } from '../../writes/load-id.js';
import type { FileWork, Loader, Loading, UploadFolder } from '../../writes/load.js';
import { loadTime } from '../../writes/stamps.js';
import type { Verdict } from '../../writes/verdict.js';
import type { NodeContext } from '../run/node-context.js';
import { type Run, type Upload, withParams } from '../run/run.js';
import { describeOrigin, describeWriter, ledgerPlace } from '../run/writers.js';
import { identifyUpload, uploadsUnderTrigger } from './identity.js';
import { requireTrigger, triggerFolder, triggerStore } from './trigger-keys.js';

export type RunPlace = Pick<NodeContext, 'runtime' | 'pipeline'> & {
  run: Pick<Run, 'id' | 'identity' | 'params' | 'uploads' | 'reload'>;
};

/** An upload as the ledger of `table` knows it. */
export function fileWork(
  { runtime, pipeline }: Pick<RunPlace, 'runtime' | 'pipeline'>,
  table: WriteSpec,
  {
    key: name,
    fingerprint = '',
    tag = '',
    received = 0,
    gone,
  }: Pick<Upload, 'key' | 'fingerprint' | 'tag' | 'received' | 'gone'>,
): FileWork {
  const { connection } = requireTrigger(pipeline);
  const { store, key } = ledgerPlace(runtime, connection, table, name);
  const { prefix } = runtime.stores.address({ connection });
  const full = folderPrefix(prefix) + name;
  const folders = joinKey(prefix, triggerFolder(pipeline)).split('/').filter(Boolean);
  const names = [full, ...folders.map((_, at) => full.slice(folders.slice(0, at + 1).join('/').length + 1))];
  return {
    kind: 'file',
    store,
    key,
    name,
    fingerprint,
    tag,
    received,
    otherNames: names.filter((each) => each !== name),
    gone,
  };
}

function uploadFolder(place: RunPlace, table: WriteSpec): UploadFolder {
  const { runtime, pipeline } = place;
  return {
    async isCurrent({ name, fingerprint }) {
      if (!(await (await triggerStore(runtime, pipeline)).head(name))) return undefined;
      return (await identifyUpload(runtime, pipeline, { key: name })).fingerprint === fingerprint;
    },
    async receivedSince(time) {
      const uploads = await uploadsUnderTrigger(runtime, pipeline, time);
      return uploads.map((upload) => fileWork(place, table, upload));
    },
  };
}

/** Who writes to `target`, which is the node's write or its quarantine table, with parameters filled in. */
export function loaderFor({ runtime, pipeline, run }: RunPlace, node: NodePlan, target: WriteSpec): Loader {
  return {
    writer: describeWriter(runtime, pipeline, node, target),
    origin: describeOrigin(runtime, pipeline, node, run.id),
    loadedAt: loadTime(),
    stamped: target.add_metadata,
  };
}

/** The loads that a node's write commits in this run. */
export function loadsFor(place: RunPlace, node: NodePlan, target: WriteSpec): Required<Loading> {
  const { pipeline, run } = place;
  const loader = { ...loaderFor(place, node, target), reload: run.reload };
  const { name } = loader.writer;
  if (!run.uploads?.length)
    return {
      loader,
      loads: [
        { id: counterId(name, 'run', run.identity), version: 1, work: { kind: 'run', key: run.identity } },
      ],
    };
  const isRecorded = hasLedger(target) && run.uploads.every(({ fingerprint }) => fingerprint !== undefined);
  return {
    loader: { ...loader, onChange: pipeline.trigger.upload?.on_change, folder: uploadFolder(place, target) },
    loads: run.uploads.map((upload) => ({
      id: counterId(name, 'upload', upload.identity),
      version: 1,
      work: isRecorded ? fileWork(place, target, upload) : undefined,
    })),
  };
}

/** What the table of a node's write says to each load of a run. Undefined if its target has no ledger. */
export async function judgeNode(
  place: RunPlace,
  session: Session,
  node: NodePlan,
): Promise<Verdict[] | undefined> {
  const target = node.write && withParams(node.write, place.run.params);
  return target && hasLedger(target)
    ? judgeTarget(session, target, loadsFor(place, node, target))
    : undefined;
}
