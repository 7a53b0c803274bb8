import type { ExpectGroup } from '../config/expect.js';
import type { Session } from '../connectors/connector.js';
import { cast, identifier, literal } from '../engine/quote.js';
import { type Relation, kept, project, requireColumn, where } from '../engine/relation.js';
import { rowJsonSql, textSql } from '../engine/render.js';
import { materialize } from '../engine/staging.js';
import { DataValidationError } from '../errors.js';
import { REJECT_COLUMNS, SOURCE_COLUMN } from '../formats/rejects.js';
import { parseValue } from '../formats/text/parse-value.js';
import { counted } from '../phrases.js';
import { type Column, STRING, findColumn } from '../schema/types.js';
import { filterSql } from '../sql/filter.js';
import { parseFilter } from '../sql/parse-filter.js';

const REASON = '__lakestep_reason';

interface RowCheck {
  /** What is wrong with a row that fails. */
  reason: string;
  /** SQL that is true of such a row. It may hold a window. */
  broken: string;
  onFail: ExpectGroup['on_fail'];
}

function acceptedSql({ name, type }: Column, values: readonly string[]): string {
  const column = identifier(name);
  if (type.kind === 'string' || type.kind === 'engine' || type.kind === 'void' || type.kind === 'binary')
    return `CAST(${textSql(column, type)} AS VARCHAR) IN (${values.map(literal).join(', ')})`;
  // A plain cast would let an accepted 1.5 admit 2; a value that the type cannot hold matches nothing.
  const typed = values
    .flatMap((value) => parseValue(value, type) ?? [])
    .map((value) => cast(literal(value), type));
  return typed.length > 0 ? `${column} IN (${typed.join(', ')})` : 'false';
}

async function rowChecks(session: Session, group: ExpectGroup, columns: Column[]): Promise<RowCheck[]> {
  const column = (name: string, check: string): Column => requireColumn(columns, name, `Check "${check}"`);
  const checks: [reason: string, broken: string][] = [];
  for (const name of group.not_null ?? [])
    checks.push([`${name} is null`, `${identifier(column(name, 'not_null').name)} IS NULL`]);
  if (group.unique?.length) {
    const key = group.unique.map((name) => identifier(column(name, 'unique').name));
    const whole = key.map((part) => `${part} IS NOT NULL`).join(' AND ');
    checks.push([
      `${group.unique.join(', ')} is not unique`,
      `${whole} AND count(*) OVER (PARTITION BY ${key.join(', ')}) > 1`,
    ]);
  }
  for (const [name, values] of Object.entries(group.accepted_values ?? {})) {
    const own = column(name, 'accepted_values');
    checks.push([
      `${name} is not one of ${values.slice(0, 10).join(', ')}${values.length > 10 ? ', ...' : ''}`,
      `${identifier(own.name)} IS NOT NULL AND NOT (${acceptedSql(own, values)})`,
    ]);
  }
  for (const condition of group.sql ?? []) {
    const holds = filterSql(await parseFilter(condition, session.params));
    checks.push([`${condition.trim()} is not true`, `${holds} IS NOT TRUE`]);
  }
  return checks.map(([reason, broken]) => ({ reason, broken, onFail: group.on_fail }));
}

/** What each check finds, in one pass. */
async function findings(
  { engine }: Session,
  rows: Relation,
  checks: RowCheck[],
): Promise<(string | undefined)[]> {
  if (checks.length === 0) return [];
  const marked = `SELECT *, ${checks.map(({ broken }, at) => `${broken} AS ${REASON}${at}`).join(', ')} FROM (${rows.sql})`;
  const list = checks.map((_, at) => `count(*) FILTER (${REASON}${at})`);
  const [counts = []] = await engine.rows(`SELECT ${list.join(', ')} FROM (${marked})`);
  const found: (string | undefined)[] = [];
  for (const [at, { reason }] of checks.entries()) {
    const count = Number(counts[at]);
    const example = `SELECT left(${rowJsonSql(rows.columns)}, 300) FROM (${marked}) WHERE ${REASON}${at} LIMIT 1`;
    found.push(
      count > 0
        ? `${reason} in ${counted(count, 'row')}, such as ${(await engine.texts(example))[0]?.[0]}`
        : undefined,
    );
  }
  return found;
}

function settle({ log }: Session, problems: readonly [ExpectGroup['on_fail'], string | undefined][]): void {
  const failures: string[] = [];
  for (const [onFail, problem] of problems) {
    if (problem === undefined) continue;
    if (onFail === 'warn') log.warn(`A check failed: ${problem}.`);
    else failures.push(problem);
  }
  if (failures.length === 0) return;
  throw new DataValidationError(`${counted(failures.length, 'check')} failed: ${failures.join('; ')}.`, {
    code: 'EXPECTATION_FAILED',
  });
}

export interface Checked {
  passed: Relation | null;
  /** With `REJECT_COLUMNS`. */
  rejects?: Relation;
}

/**
 * Applies `expect` to a node's rows, and writes nothing. Rows for quarantine are taken out first; the other
 * checks judge what is left. `source` names the origin of rows that have no `SOURCE_COLUMN`.
 */
export async function applyChecks(
  session: Session,
  groups: readonly ExpectGroup[],
  input: Relation | null,
  source: string | null,
): Promise<Checked> {
  const { engine } = session;
  const emptiness = (count: number): Parameters<typeof settle>[1] =>
    groups.map((group) => [group.on_fail, group.not_empty && count === 0 ? 'there are no rows' : undefined]);
  if (!input) {
    settle(session, emptiness(0));
    return { passed: null };
  }
  const columns = input.columns.filter(({ name }) => name !== SOURCE_COLUMN);
  settle(
    session,
    groups.flatMap(({ on_fail, columns: wanted = [] }) =>
      wanted
        .filter((name) => !findColumn(columns, name))
        .map((name): [typeof on_fail, string] => [on_fail, `column "${name}" is missing`]),
    ),
  );
  const checks = (await Promise.all(groups.map((group) => rowChecks(session, group, columns)))).flat();
  const removing = checks.filter(({ onFail }) => onFail === 'quarantine');
  const judging = checks.filter((check) => !removing.includes(check));

  // The rows are computed once, so that what is judged is what is written.
  let passed = input;
  let rejects: Relation | undefined;
  if (removing.length > 0) {
    const reasons = removing.map(({ reason, broken }) => `CASE WHEN ${broken} THEN ${literal(reason)} END`);
    const reason = { name: REASON, type: STRING, sql: `concat_ws('; ', ${reasons.join(', ')})` };
    const marked = await materialize(engine, project(input, [...input.columns.map(kept), reason]));
    const values = [
      findColumn(input.columns, SOURCE_COLUMN) ? SOURCE_COLUMN : `CAST(${literal(source)} AS VARCHAR)`,
      'CAST(NULL AS BIGINT)',
      rowJsonSql(columns),
      REASON,
    ];
    rejects = project(
      where(marked, `${REASON} <> ''`),
      REJECT_COLUMNS.map((column, at) => ({ ...column, sql: values[at] ?? 'NULL' })),
    );
    rejects.rows = await engine.count(rejects);
    passed = { ...where(marked, `${REASON} = ''`), rows: (await engine.count(marked)) - rejects.rows };
  } else if (judging.length > 0) passed = await materialize(engine, input);
  passed = project(passed, columns.map(kept));

  const found = await findings(session, passed, judging);
  settle(session, [
    ...(groups.some((group) => group.not_empty) ? emptiness(await engine.count(passed)) : []),
    ...judging.map(({ onFail }, at): [typeof onFail, string | undefined] => [onFail, found[at]]),
  ]);
  return { passed, rejects };
}
