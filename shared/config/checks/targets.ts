// Rules between the writes of a whole project.
import { isTable, targetTraits, type WriteSpec } from '../../connectors/write.js';
import { groupBy } from '../../grouping.js';
import { folderPrefix } from '../../storage/object-store.js';
import { Stores } from '../../storage/stores.js';
import { modeRule } from '../../writes/modes.js';
import type { PipelinePlan } from '../plan.js';
import { Findings } from './findings.js';

interface Placed {
  label: string;
  write: WriteSpec;
  /** Its folder, with a slash at the end. */
  folder: string;
  findings: Findings;
}

/** Refuses an overwrite that would delete a table's files, and two writers of one table that have one name. */
export function checkTargets(
  project: string,
  pipelines: readonly PipelinePlan[],
  stores: Stores,
  findings: Findings,
): void {
  const placed = pipelines.flatMap(({ name, nodes }, at) =>
    nodes.flatMap((node) =>
      [node.write ?? [], node.quarantine ?? []].flat().flatMap((write): Placed[] => {
        if (write.path === undefined || targetTraits(write)?.kind === 'external') return [];
        const { container, prefix } = stores.address(write);
        const label = `${project}/${name}/${node.name}`;
        return [
          {
            label,
            write,
            folder: `${container}/${folderPrefix(prefix)}`,
            findings: findings.at('pipelines', at),
          },
        ];
      }),
    ),
  );
  const tables = placed.filter(({ write }) => isTable(write));
  for (const { label, write, folder, findings: here } of placed) {
    const inside =
      !isTable(write) && modeRule(write).replaces && tables.find((table) => table.folder.startsWith(folder));
    if (inside)
      here.error(
        `"${label}" overwrites the folder ${write.path}, which holds the table that "${inside.label}" writes. Give each a folder of its own.`,
      );
  }
  for (const [first, second] of groupBy(
    tables,
    ({ folder, write, label }) => `${folder} ${write.id ?? label}`,
  ).values())
    if (first && second)
      second.findings.error(
        `"${first.label}" and "${second.label}" write one table under one write.id, so each would skip what the other has loaded.`,
      );
}
