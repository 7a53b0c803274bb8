import type { ExpectGroup } from '../../../config/schema/expect.js';
import type { Session } from '../../../connectors/connector.js';
import { isHidden, SOURCE_COLUMN } from '../../../engine/hidden-columns.js';
import { cast, identifier, literal } from '../../../engine/quote.js';
import { kept, project, type Relation, requireColumn, unionAll, where } from '../../../engine/relation.js';
import { rowJsonSql, textSql } from '../../../engine/render.js';
import { materialize } from '../../../engine/staging.js';
import { DataValidationError } from '../../../errors.js';
import { REJECT_COLUMNS, RejectLog } from '../../../formats/rejects.js';
import { parseValue } from '../../../formats/text/parse-value.js';
import { counted } from '../../../message-text.js';
import { type Column, findColumn, STRING } from '../../../schema/types.js';
import { filterSql } from '../../../sql/filter.js';
import { parseFilter } from '../../../sql/parse-filter.js';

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

/** The rows that fail a check, and one of them as JSON. */
export interface Finding extends Omit<RowCheck, 'broken'> {
  count: number;
  example?: string | null;
}

/** What each check finds, in one pass. */
async function findings({ engine }: Session, rows: Relation, checks: RowCheck[]): Promise<Finding[]> {
  if (checks.length === 0) return [];
  const marked = `SELECT *, ${checks.map(({ broken }, at) => `${broken} AS ${REASON}${at}`).join(', ')} FROM (${rows.sql})`;
  const list = checks.map((_, at) => `count(*) FILTER (${REASON}${at})`);
  const [counts = []] = await engine.rows(`SELECT ${list.join(', ')} FROM (${marked})`);
  const found: Finding[] = [];
  for (const [at, { reason, onFail }] of checks.entries()) {
    const count = Number(counts[at]);
    const example = `SELECT left(${rowJsonSql(ownColumns(rows))}, 300) FROM (${marked}) WHERE ${REASON}${at} LIMIT 1`;
    found.push({
      reason,
      onFail,
      count,
      example: count > 0 ? (await engine.texts(example))[0]?.[0] : undefined,
    });
  }
  return found;
}

type Problem = [ExpectGroup['on_fail'], string | undefined];

function reportProblems({ log }: Session, problems: readonly Problem[]): void {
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

/** Warns or fails for what the checks have found. `rows` is needed for `not_empty`. */
export function judge(
  session: Session,
  groups: readonly ExpectGroup[],
  found: readonly Finding[],
  rows: number | undefined,
): void {
  reportProblems(session, [
    ...groups.map(({ on_fail, not_empty }): Problem => [
      on_fail,
      not_empty && rows === 0 ? 'there are no rows' : undefined,
    ]),
    ...found.map(({ onFail, reason, count, example }): Problem => [
      onFail,
      count > 0 ? `${reason} in ${counted(count, 'row')}, such as ${example}` : undefined,
    ]),
  ]);
}

const ownColumns = ({ columns }: Relation): Column[] => columns.filter((column) => !isHidden(column));

/** Applies the check `columns`, and gives the columns of the rows that pass. */
export function checkedColumns(session: Session, groups: readonly ExpectGroup[], input: Relation): Column[] {
  const columns = ownColumns(input);
  reportProblems(
    session,
    groups.flatMap(({ on_fail, columns: wanted = [] }) =>
      wanted
        .filter((name) => !findColumn(columns, name))
        .map((name): Problem => [on_fail, `column "${name}" is missing`]),
    ),
  );
  return input.columns;
}

/** Takes out the rows for quarantine, and then runs the other checks on the rest. */
export async function examineRows(
  session: Session,
  groups: readonly ExpectGroup[],
  input: Relation,
  source: string | null,
): Promise<{ passed: Relation; rejects?: Relation; findings: Finding[] }> {
  const { engine } = session;
  const columns = ownColumns(input);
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
  passed = project(passed, input.columns.map(kept));

  if (groups.some((group) => group.not_empty)) passed.rows = await engine.count(passed);
  return { passed, rejects, findings: await findings(session, passed, judging) };
}

/**
 * Applies `expect` to a node's rows, and writes nothing. It returns the rows that pass, and the rows for quarantine:
 * those that fail a check and those in `unparsed`. `source` names the origin of rows that have no `SOURCE_COLUMN`.
 */
export async function applyChecks(
  session: Session,
  groups: readonly ExpectGroup[],
  input: Relation | null,
  source: string | null,
  unparsed: RejectLog,
): Promise<{ passed: Relation | null; rejects: Relation }> {
  if (input) checkedColumns(session, groups, input);
  const examined = input && (await examineRows(session, groups, input, source));
  judge(session, groups, examined?.findings ?? [], examined ? examined.passed.rows : 0);
  const rejects = unionAll([unparsed.relation(), ...(examined?.rejects ? [examined.rejects] : [])]);
  return { passed: examined?.passed ?? null, rejects };
}
