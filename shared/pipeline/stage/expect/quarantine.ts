import type { NodePlan } from '../../../config/plan.js';
import type { Session } from '../../../connectors/connector.js';
import { readSource } from '../../../connectors/read.js';
import { heldLoads, writeTarget } from '../../../connectors/write.js';
import { cast, identifier, literal } from '../../../engine/quote.js';
import { type Relation, kept, project } from '../../../engine/relation.js';
import { REJECT_COLUMNS } from '../../../formats/rejects.js';
import { STRING } from '../../../schema/types.js';
import type { Load } from '../../../writes/ledger.js';
import type { NodeContext } from '../../run/node-context.js';
import { withParams } from '../../run/run.js';

/** The value of the column `load_id`, as SQL. */
function loadLabel({ id, version }: Load): string {
  return literal(`${id}#${version}`);
}

async function holdsExactly(session: Session, held: Relation | null, rows: Relation): Promise<boolean> {
  if (!held) return false;
  const list = [...REJECT_COLUMNS.map(({ name }) => identifier(name)), 'load_id'].join(', ');
  const [a, b] = [held, rows].map(({ sql }) => `SELECT ${list} FROM (${sql})`);
  const sql = `(${a} EXCEPT ALL ${b}) UNION ALL (${b} EXCEPT ALL ${a})`;
  return (await session.engine.count({ sql, columns: [] })) === 0;
}

/**
 * Puts a node's rejected rows into its quarantine table, exactly once, and returns how many there are. Call it
 * before the good rows are committed. A repeat changes nothing, unless the source or the checks have changed since
 * an attempt that crashed: then that attempt's rows are replaced.
 *
 * `rejects` has `REJECT_COLUMNS`. For a batch of uploads, `sources` has the file of each of `loads`.
 */
export async function quarantineRows(
  { pipeline, run, session }: NodeContext,
  { name, quarantine }: NodePlan,
  rejects: Relation,
  loads: Load[],
  sources: readonly string[] = [],
): Promise<number> {
  if (!quarantine) return 0;
  const target = withParams(quarantine, run.params);
  const count = await session.engine.count(rejects);
  const ids = loads.map(loadLabel);
  const cases = sources.map((source, at) => `WHEN ${literal(source)} THEN ${ids[at]}`);
  const labels = {
    pipeline: literal(pipeline.name),
    node: literal(name),
    run_id: literal(run.id),
    load_id: ids.length > 1 ? `CASE source ${cases.join(' ')} END` : cast(ids[0] ?? 'NULL', STRING),
  };
  const instant = { kind: 'timestamp' } as const;
  const rows = project(rejects, [
    ...REJECT_COLUMNS.map(kept),
    ...Object.entries(labels).map(([name, sql]) => ({ name, type: STRING, sql })),
    { name: 'quarantined_at', type: instant, sql: cast(literal(new Date().toISOString()), instant) },
  ]);

  const seen = await heldLoads(session, target, loads);
  if (seen.size === 0) {
    if (count > 0) await writeTarget(session, rows, target, loads);
    return count;
  }
  const own = `load_id IN (${ids.join(', ')})`;
  const { connection, path, format } = target;
  const held = await readSource(session, { connection, path, format, partition_filter: own });
  if (await holdsExactly(session, held.relation, rows)) return count;
  const unseen = loads.filter(({ id }) => !seen.has(id));
  await writeTarget(session, rows, { ...target, mode: 'overwrite', replace_where: own }, unseen);
  return count;
}
