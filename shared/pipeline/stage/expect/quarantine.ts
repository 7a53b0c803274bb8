import type { Session } from '../../../connectors/connector.js';
import { readSource } from '../../../connectors/read.js';
import { type WriteSpec, inspectTarget, writeTarget } from '../../../connectors/write.js';
import { cast, identifier, literal } from '../../../engine/quote.js';
import { type Relation, kept, project } from '../../../engine/relation.js';
import { REJECT_COLUMNS } from '../../../formats/rejects.js';
import { STRING } from '../../../schema/types.js';
import type { Txn } from '../../../tables/delta/log/actions.js';

/** What the rejected rows are part of. */
export interface QuarantineLoad {
  pipeline: string;
  node: string;
  run: string;
  /** One for the whole load, or one for each of `sources`. */
  txns: Txn[];
  /** In a batch of uploads, the `source` that each txn stands for. */
  sources?: readonly string[];
}

function loadId({ appId, version }: Txn): string {
  return literal(`${appId}#${version}`);
}

async function holdsExactly(session: Session, held: Relation | null, rows: Relation): Promise<boolean> {
  if (!held) return false;
  const list = [...REJECT_COLUMNS.map(({ name }) => identifier(name)), 'load_id'].join(', ');
  const [a, b] = [held, rows].map(({ sql }) => `SELECT ${list} FROM (${sql})`);
  const sql = `(${a} EXCEPT ALL ${b}) UNION ALL (${b} EXCEPT ALL ${a})`;
  return (await session.engine.count({ sql, columns: [] })) === 0;
}

/**
 * Makes a quarantine table hold these rejects (`REJECT_COLUMNS`, as from a `RejectLog`) for this load, once.
 * Call it before the good rows are committed. A repeat changes nothing, unless the source or the checks
 * have changed since the attempt that broke off: then that attempt's rows are replaced.
 * Returns the number of rejects.
 */
export async function quarantineRows(
  session: Session,
  target: WriteSpec,
  rejects: Relation,
  { pipeline, node, run, txns, sources = [] }: QuarantineLoad,
): Promise<number> {
  const count = await session.engine.count(rejects);
  const ids = txns.map(loadId);
  const cases = sources.map((source, at) => `WHEN ${literal(source)} THEN ${ids[at]}`);
  const labels = {
    pipeline: literal(pipeline),
    node: literal(node),
    run_id: literal(run),
    load_id: ids.length > 1 ? `CASE source ${cases.join(' ')} END` : cast(ids[0] ?? 'NULL', STRING),
  };
  const instant = { kind: 'timestamp' } as const;
  const rows = project(rejects, [
    ...REJECT_COLUMNS.map(kept),
    ...Object.entries(labels).map(([name, sql]) => ({ name, type: STRING, sql })),
    { name: 'quarantined_at', type: instant, sql: cast(literal(new Date().toISOString()), instant) },
  ]);

  const seen = new Set((await inspectTarget(session, target, txns))?.loaded.map((txn) => txn.appId));
  if (seen.size === 0) {
    if (count > 0) await writeTarget(session, rows, target, txns);
    return count;
  }
  const own = `load_id IN (${ids.join(', ')})`;
  const { connection, path } = target;
  const held = await readSource(session, { connection, path, format: 'delta', partition_filter: own });
  if (await holdsExactly(session, held.relation, rows)) return count;
  const unseen = txns.filter((txn) => !seen.has(txn.appId));
  await writeTarget(session, rows, { ...target, mode: 'overwrite', replace_where: own }, unseen);
  return count;
}
