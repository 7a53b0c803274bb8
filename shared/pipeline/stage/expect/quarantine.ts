import { upstream } from '../../../config/downstream.js';
import { nodeNamed, type NodePlan } from '../../../config/plan.js';
import type { Session } from '../../../connectors/connector.js';
import { readSource } from '../../../connectors/read.js';
import { inspectTarget, judgeTarget, type WriteSpec, writeTarget } from '../../../connectors/write.js';
import { cast, identifier, literal } from '../../../engine/quote.js';
import { kept, project, type Relation } from '../../../engine/relation.js';
import { REJECT_COLUMNS } from '../../../formats/rejects.js';
import { STRING } from '../../../schema/types.js';
import type { Input } from '../../../sql/run-query.js';
import { findKin } from '../../../writes/kinship.js';
import { COUNTER_PREFIX } from '../../../writes/load-id.js';
import type { Load, Loading } from '../../../writes/load.js';
import { modeRule } from '../../../writes/modes.js';
import type { NodeContext } from '../../run/node-context.js';
import { withParams } from '../../run/run.js';
import { describeWriter } from '../../run/writers.js';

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
 * `rejects` has `REJECT_COLUMNS`. For uploads, `sources` has the file of each load. With `replaces`, the rejects of
 * those files' earlier content go.
 */
export async function quarantineRows(
  context: NodeContext,
  node: NodePlan,
  rejects: Relation,
  { loads, loader }: Loading,
  { sources = [], replaces = false }: { sources?: readonly string[]; replaces?: boolean } = {},
): Promise<number> {
  const [{ pipeline, run, session }, { name, quarantine }] = [context, node];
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

  const verdicts = await judgeTarget(session, target, { loads, loader });
  const unseen = loads.filter((_, at) => verdicts[at]?.status === 'pending');
  const isNew = unseen.length === loads.length;
  const own = [
    `load_id IN (${ids.join(', ')})`,
    ...(replaces && sources.length > 0 ? [rejectsOfFiles(await rejectsOfNode(context, node), sources)] : []),
  ].join(' OR ');
  const held = isNew && !replaces ? null : await heldRejects(session, target, own);
  if (isNew && (!held || (await session.engine.count(held)) === 0)) {
    if (count > 0) await writeTarget(session, rows, target, { loads, loader });
  } else if (!(await holdsExactly(session, held, rows)))
    await writeTarget(
      session,
      rows,
      { ...target, mode: 'overwrite', replace_where: own },
      { loads: unseen, loader },
    );
  return count;
}

/** A condition for a node's rejects, under any name that it has had. */
export async function rejectsOfNode(
  { runtime, pipeline, session }: Omit<NodeContext, 'run'>,
  node: NodePlan,
): Promise<string> {
  const target = withParams(node.quarantine ?? {}, session.params);
  const ledger = (await inspectTarget(session, target))?.ledger;
  const kin = ledger && (await findKin(ledger, describeWriter(runtime, pipeline, node, target)));
  const writer = `regexp_replace(load_id, '/[^/]*/[^/]*$', '')`;
  const conditions = [
    `pipeline = ${literal(pipeline.name)} AND node = ${literal(node.name)}`,
    ...(kin?.names ?? []).map((name) => `${writer} = ${literal(COUNTER_PREFIX + name)}`),
  ];
  return `(${conditions.join(' OR ')})`;
}

/** A condition for those of a node's rejects that came from these files. */
export function rejectsOfFiles(ofNode: string, uris: readonly string[]): string {
  return `(${ofNode} AND source IN (${uris.map(literal).join(', ')}))`;
}

async function heldRejects(session: Session, target: WriteSpec, condition: string): Promise<Input> {
  if (!(await inspectTarget(session, target))) return null;
  const { connection, path, format } = target;
  return (await readSource(session, { connection, path, format, partition_filter: condition })).relation;
}

/** A condition for the rejects whose source rows a cursor may have read again. Undefined if there are none. */
async function reread({ pipeline, session, run }: NodeContext, node: NodePlan): Promise<string | undefined> {
  const undone: string[] = [];
  for (const { read } of upstream(pipeline, node)) {
    const write = read?.cursor_in && nodeNamed(pipeline, read.cursor_in).write;
    if (!write) continue;
    if (modeRule(write).merge) return 'true';
    // An append reads a row again only after a restore.
    const ledger = (await inspectTarget(session, withParams(write, run.params)))?.ledger;
    undone.push(...((await (await ledger?.records())?.undone()) ?? []).flatMap((record) => record.run ?? []));
  }
  return undone.length > 0 ? `run_id IN (${undone.map(literal).join(', ')})` : undefined;
}

/** A cursor reads some rows again, and a bad one among them is to be quarantined only once. */
export async function withoutKnownRejects(
  context: NodeContext,
  node: NodePlan,
  rejects: Relation,
  loads: readonly Load[],
): Promise<Relation> {
  const { session, run } = context;
  const known = node.quarantine && rejects.rows !== 0 && (await reread(context, node));
  if (!node.quarantine || !known) return rejects;
  const others = `${await rejectsOfNode(context, node)} AND ${known} AND load_id NOT IN (${loads.map(loadLabel).join(', ')})`;
  const held = await heldRejects(session, withParams(node.quarantine, run.params), others);
  if (!held) return rejects;
  const [own, earlier] = [rejects, held].map((each) => project(each, REJECT_COLUMNS.map(kept)).sql);
  return { sql: `(${own}) EXCEPT ALL (${earlier})`, columns: REJECT_COLUMNS };
}
