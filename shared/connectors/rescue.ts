// Gives a read its column `_rescued_data`. A read of text has rescued its own values, as they were typed. For a source
// that carries its types, the engine does it here.
import { isHidden, RESCUED_COLUMN, RESCUED_DATA } from '../engine/hidden-columns.js';
import { alwaysFits, tryCast } from '../engine/lossless-cast.js';
import { cast, identifier, lambda, literal, structField } from '../engine/quote.js';
import { kept, project, type Projection, type Relation } from '../engine/relation.js';
import { jsonSql } from '../engine/render.js';
import { type Hint, hintFinder, misfitRescuer, type Rescue } from '../formats/guide.js';
import { wantedType } from '../formats/text/column-type.js';
import type { Logger } from '../log.js';
import { sameType } from '../schema/ddl.js';
import { leafChanges, withLeaf } from '../schema/leaves.js';
import { type Column, type DataType, findColumn, STRING } from '../schema/types.js';

/** A value in the type `to`, with NULL for each part that does not fit, and the condition under which all of it does. */
function partCast(value: string, from: DataType, to: DataType): { converted: string; exact: string } {
  if (sameType(from, to)) return { converted: value, exact: 'true' };
  if (from.kind === 'array' && to.kind === 'array') {
    const each = (part: 'converted' | 'exact'): string =>
      `list_transform(${value}, ${lambda(value, (item) => partCast(item, from.element, to.element)[part])})`;
    return {
      converted: cast(each('converted'), to),
      exact: `(list_bool_and(${each('exact')}) IS NOT FALSE)`,
    };
  }
  if (from.kind === 'struct' && to.kind === 'struct') {
    const parts = from.fields.map(({ name, type }) => {
      const [field, wanted] = [structField(value, name), findColumn(to.fields, name)];
      return {
        name,
        ...(wanted ? partCast(field, type, wanted.type) : { converted: '', exact: `${field} IS NULL` }),
      };
    });
    const members = to.fields.map(
      ({ name }) => `${literal(name)}: ${findColumn(parts, name)?.converted ?? 'NULL'}`,
    );
    return {
      converted: cast(`CASE WHEN ${value} IS NOT NULL THEN {${members.join(', ')}} END`, to),
      exact: `(${parts.map(({ exact }) => exact).join(' AND ')})`,
    };
  }
  const { converted, exact } = tryCast(value, from, to);
  const fits = `(${value} IS NULL OR (${exact}) IS TRUE)`;
  return { converted: `CASE WHEN ${fits} THEN ${converted} END`, exact: fits };
}

/** A column's type without the fields that are new, and in the hint's types, as far as each is rescued. */
function rescuedType(
  column: Column,
  hint: Hint | undefined,
  { isKnown }: Rescue,
  isRescued: (hint: Hint | undefined) => boolean,
): DataType {
  const wanted = wantedType(hint);
  let columns = [column];
  const isMisfit = (own: DataType, given: DataType): boolean =>
    own.kind !== 'void' && given.kind !== 'void' && (alwaysFits(given, own) || isRescued(hint));
  for (const { path, from, to } of wanted ? leafChanges([{ ...column, type: wanted }], [column]) : [])
    if (to && (from ? isMisfit(from, to) : isKnown)) columns = withLeaf(columns, path, from);
  const type = columns[0]?.type ?? column.type;
  return type.kind === 'struct' && type.fields.length === 0 && wanted ? wanted : type;
}

export function withRescued(
  rows: Relation,
  request: { hints?: Hint[]; schema?: Column[] },
  rescue: Rescue,
  log: Logger,
): Relation {
  const [findHint, isRescued] = [hintFinder(request), misfitRescuer(rescue, log)];
  const columns: Projection[] = [];
  /** SQL for the members of the JSON object. Each is NULL for a row that has nothing to put there. */
  const members: string[] = [];
  for (const column of rows.columns) {
    const { name, type } = column;
    const value = identifier(name);
    const member = (condition: string): string =>
      `CASE WHEN ${condition} THEN ${literal(`${JSON.stringify(name)}:`)} || ${jsonSql(value, type)} END`;
    if (name === RESCUED_COLUMN) members.push(`${value}[2:-2]`);
    // What an earlier pipeline has rescued is passed on.
    else if (name.toLowerCase() === RESCUED_DATA && type.kind === 'string')
      members.push(
        `CASE WHEN ${value} LIKE '{_%}' THEN ${value}[2:-2] ELSE ${member(`${value} IS NOT NULL`)} END`,
      );
    else if (name.toLowerCase() === RESCUED_DATA) members.push(member(`${value} IS NOT NULL`));
    else if (isHidden(column)) columns.push(kept(column));
    else if (rescue.isKnown && (request.schema ? !findColumn(request.schema, name) : !rescue.isKnown(name)))
      members.push(member(`${value} IS NOT NULL`));
    else {
      const to = rescuedType(column, findHint(name), rescue, isRescued);
      const { converted, exact } = partCast(value, type, to);
      columns.push(exact === 'true' ? kept(column) : { name, type: to, sql: converted });
      if (exact !== 'true') members.push(member(`NOT ${exact}`));
    }
  }
  const sql =
    members.length > 0
      ? `'{' || nullif(concat_ws(',', ${members.join(', ')}), '') || '}'`
      : cast('NULL', STRING);
  const rescued = { name: RESCUED_DATA, type: STRING, sql };
  return project(rows, [...columns.filter((each) => !isHidden(each)), rescued, ...columns.filter(isHidden)]);
}
