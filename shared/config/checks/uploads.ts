// The rules of `on_change` and `after_load`.
import { hasLedger, isTable } from '../../connectors/write.js';
import { folderPrefix } from '../../storage/object-store.js';
import { Stores } from '../../storage/stores.js';
import { TABLE_TITLES } from '../../tables/registry.js';
import { modeRule } from '../../writes/modes.js';
import { type NodePlan, type PipelinePlan, shareUploads } from '../plan.js';
import type { PipelineConfig } from '../schema/project.js';
import { Findings } from './findings.js';
import { type ProjectScope, requireConnection } from './scope.js';

type UploadTrigger = NonNullable<PipelineConfig['trigger']['upload']>;

/** With `replace`, it also turns on `add_metadata`, since rows can be replaced only if they name their file. */
export function checkOnChange(
  onChange: UploadTrigger['on_change'],
  nodes: readonly NodePlan[],
  findings: Findings,
): void {
  if (onChange === undefined || onChange === 'append') return;
  const writes = nodes.flatMap(({ write }) => write ?? []);
  if (!writes.some(hasLedger))
    return findings.error(
      `"on_change" needs a write to a ${TABLE_TITLES} table, whose ledger knows what is loaded.`,
    );
  if (onChange !== 'replace') return;
  for (const { name, write } of nodes) {
    if (write && isTable(write)) write.add_metadata = true;
    else if (write && modeRule(write).onlyAdds)
      findings.error(
        `node "${name}" appends to ${write.format}, where a file's earlier rows cannot be replaced. Write to a ${TABLE_TITLES} table.`,
      );
  }
}

export async function checkAfterLoad(
  { move_to, delete: deletes }: NonNullable<UploadTrigger['after_load']>,
  scope: ProjectScope,
  findings: Findings,
): Promise<void> {
  if (Boolean(move_to) === Boolean(deletes)) findings.error('give either "move_to" or "delete: true".');
  if (!move_to || !requireConnection(move_to.connection, scope, findings.at('move_to'))) return;
  if (move_to.path.includes('{{')) findings.at('move_to', 'path').error('"move_to" takes no parameters.');
  else await findings.at('move_to').attempt(() => scope.stores.resolve(move_to));
}

/** Why a pipeline's `after_load` cannot work beside the other pipelines, if it cannot. */
export function afterLoadProblem(
  pipeline: PipelinePlan,
  pipelines: readonly PipelinePlan[],
  stores: Stores,
): string | undefined {
  const { upload } = pipeline.trigger;
  if (!upload?.after_load) return undefined;
  const rival = pipelines.find(
    (each) =>
      each.trigger.upload?.after_load &&
      JSON.stringify(each.trigger.upload.after_load) !== JSON.stringify(upload.after_load) &&
      shareUploads(pipeline, each, stores),
  );
  if (rival)
    return `pipeline "${rival.name}" takes the same files, and has another "after_load". Set it on only one of them.`;
  const own = stores.address({ connection: upload.connection });
  const start = folderPrefix(own.prefix) + upload.prefix;
  for (const { name, nodes } of pipelines) {
    for (const { read } of nodes.filter((node) => node.read?.format === 'file_stream')) {
      const { container, prefix } = stores.address(read ?? {});
      const [folder = ''] = folderPrefix(prefix).split(/[*?[{]/);
      if (container === own.container && (folder.startsWith(start) || start.startsWith(folder)))
        return `the stream of pipeline "${name}" reads the same folder, and could miss a file that is taken away.`;
    }
  }
  return undefined;
}
