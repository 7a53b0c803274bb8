// What a table asks of the rows that are written to it.
import { failSql } from '../../../engine/engine-errors.js';
import { conform, type MisfitAdvice } from '../../../engine/lossless-cast.js';
import { cast, identifier, lambda, literal, structField } from '../../../engine/quote.js';
import { kept, project, type Relation } from '../../../engine/relation.js';
import { rowJsonSql } from '../../../engine/render.js';
import { alterCommand } from '../../../schema/ddl.js';
import { allFields } from '../../../schema/fields.js';
import { retypedAt } from '../../../schema/leaves.js';
import { type Column, type DataType, findColumn, spareName, STRING } from '../../../schema/types.js';
import { widerType } from '../../../schema/widen.js';
import { uriOf } from '../../../storage/object-store.js';
import type { TableDefinition } from '../log/snapshot.js';

const CONSTRAINT = 'delta.constraints.';
const GENERATED = 'delta.generationExpression';

/** A condition that must be true, not NULL, of each row. */
export interface Rule {
  holds: string;
  broken: string;
}

async function translated(expression: unknown, { columns }: TableDefinition, owner: string): Promise<string> {
  return (await import('./spark-expression.js')).fromSparkSql(String(expression), columns, owner);
}

/** NOT NULL and the lengths of CHAR and VARCHAR, for a value and all inside it. */
function fieldRules(value: string, { name, type, nullable, metadata }: Column): Rule[] {
  const rules: Rule[] = [];
  if (nullable === false)
    rules.push({
      holds: `${value} IS NOT NULL`,
      broken: `Column "${name}" is NOT NULL, but this row has no value`,
    });
  const [declared, length] =
    /^(?:var)?char\((\d+)\)$/.exec(String(metadata?.__CHAR_VARCHAR_TYPE_STRING)) ?? [];
  if (declared)
    rules.push({
      holds: `coalesce(length(${value}), 0) <= ${length}`,
      broken: `Column "${name}" is ${declared}, too short for this row`,
    });
  if (type.kind === 'void')
    rules.push({
      holds: `${value} IS NULL`,
      broken: `Column "${name}" has no type yet; set "mergeSchema" to write this row`,
    });

  const ofItems = (list: string, item: DataType, mayBeNull: boolean | undefined): Rule[] => {
    const parameter = /\w+(?=:)/.exec(lambda(list, String))?.[0] ?? '';
    return fieldRules(parameter, { name: `${name}[]`, type: item, nullable: mayBeNull }).map(
      ({ holds, broken }) => ({
        holds: `len(list_filter(${list}, ${lambda(list, () => `(${holds}) IS NOT TRUE`)})) = 0`,
        broken,
      }),
    );
  };
  const inner =
    type.kind === 'struct'
      ? type.fields.flatMap((field) =>
          fieldRules(structField(value, field.name), { ...field, name: `${name}.${field.name}` }),
        )
      : type.kind === 'array'
        ? ofItems(value, type.element, type.containsNull)
        : type.kind === 'map'
          ? ofItems(`map_values(${value})`, type.value, type.valueContainsNull)
          : [];
  return [
    ...rules,
    ...inner.map(({ holds, broken }) => ({ holds: `(${value} IS NULL OR ${holds})`, broken })),
  ];
}

/** The CHECK constraints of a table, by name. */
export function checkConstraints({ metadata }: TableDefinition): Map<string, string> {
  const entries = Object.entries(metadata.configuration).filter(([key]) => key.startsWith(CONSTRAINT));
  return new Map(entries.map(([key, expression]) => [key.slice(CONSTRAINT.length), expression]));
}

export async function checkRule(
  definition: TableDefinition,
  name: string,
  expression: string,
): Promise<Rule> {
  return {
    holds: await translated(expression, definition, `Constraint "${name}"`),
    broken: `This row breaks constraint "${name}" (${expression})`,
  };
}

async function generatedSql(definition: TableDefinition, { name, type, metadata }: Column): Promise<string> {
  return cast(await translated(metadata?.[GENERATED], definition, `Generated column "${name}"`), type);
}

export function isGenerated({ metadata }: Column): boolean {
  return metadata?.[GENERATED] !== undefined;
}

async function rulesOf(definition: TableDefinition): Promise<Rule[]> {
  const rules = definition.columns.flatMap((column) => fieldRules(identifier(column.name), column));
  for (const [name, expression] of checkConstraints(definition))
    rules.push(await checkRule(definition, name, expression));
  for (const { name, metadata } of allFields(definition.columns)) {
    if (metadata?.['delta.invariants'] === undefined) continue;
    const invariant: { expression: { expression: string } } = JSON.parse(
      String(metadata['delta.invariants']),
    );
    rules.push(await checkRule(definition, name, invariant.expression.expression));
  }
  for (const column of definition.columns.filter(isGenerated)) {
    rules.push({
      holds: `${identifier(column.name)} IS NOT DISTINCT FROM ${await generatedSql(definition, column)}`,
      broken: `Column "${column.name}" is generated as ${String(column.metadata?.[GENERATED])}, which this row differs from`,
    });
  }
  return rules;
}

/** The rows, made to fail the query that reads them whole if one breaks a rule. */
function enforced(rows: Relation, rules: readonly Rule[]): Relation {
  if (rules.length === 0) return rows;
  const row = `left(${rowJsonSql(rows.columns)}, 500)`;
  const verdict = rules.map(
    ({ holds, broken }) => `WHEN (${holds}) IS NOT TRUE THEN ${literal(`${broken}: `)}`,
  );
  const flag = spareName(rows.columns, '__broken');
  const judged = `SELECT *, CASE ${verdict.join(' ')} END AS ${flag} FROM (${rows.sql})`;
  // Not a WHERE: the optimizer could move that below a join, to rows that are never written.
  const carrier = rows.columns.find(({ type }) => type.kind !== 'void');
  const guarded = (column: Column): string =>
    `CASE WHEN ${flag} IS NULL THEN ${identifier(column.name)} ELSE ${failSql(flag, row)} END`;
  return project(
    { ...rows, sql: judged },
    rows.columns.map((column) => (column === carrier ? { ...column, sql: guarded(column) } : kept(column))),
  );
}

/** What a column gets when a write does not have it. */
export async function defaultSql(
  definition: TableDefinition,
  { name, type, metadata }: Column,
): Promise<string> {
  const expression = metadata?.CURRENT_DEFAULT;
  return cast(
    expression === undefined ? 'NULL' : await translated(expression, definition, `The default of "${name}"`),
    type,
  );
}

/** Those of the table's columns that the rows have, as the table would hold them. Any other column is an error. */
export function inTableTypes(definition: TableDefinition, rows: Relation): Relation {
  const given = (column: Column): Column | undefined => findColumn(rows.columns, column.name);
  // A void column keeps its values for now, so that a rule can refuse them.
  const columns = definition.columns.map((column) =>
    column.type.kind === 'void' ? (given(column) ?? column) : column,
  );
  const values = columns.filter(given).map((column) => {
    const emptyIsNull =
      definition.partitionColumns.includes(column) && ['string', 'binary'].includes(column.type.kind);
    return emptyIsNull ? { ...column, sql: `nullif(${identifier(column.name)}, '')` } : kept(column);
  });
  const advice: MisfitAdvice = (path, from, to) => {
    const column = findColumn(columns, path) ?? columns.find(({ name }) => path.startsWith(`${name}.`));
    const wider = widerType(to, from);
    const type = column && retypedAt(column, path, wider ?? STRING);
    const command = alterCommand(uriOf(definition.table), column?.name ?? path, type ?? STRING);
    return `Cast it in a transform, or give the column another type: ${command}.${wider ? ' A pipeline can set "drift.misfits" to widen.' : ''}`;
  };
  return project(conform(rows, columns, advice), values);
}

/** The rows in all the table's columns, with defaults and generated values, checked against all its rules. */
export async function tableRows(
  definition: TableDefinition,
  relation: Relation,
  more: readonly Rule[] = [],
): Promise<Relation> {
  let rows = inTableTypes(definition, relation);
  const missing = definition.columns.filter((column) => !findColumn(rows.columns, column.name));
  const fill = async (columns: Column[], valueSql: typeof defaultSql): Promise<void> => {
    const values = await Promise.all(
      columns.map(async (column) => ({ ...column, sql: await valueSql(definition, column) })),
    );
    if (values.length > 0) rows = project(rows, [...rows.columns.map(kept), ...values]);
  };
  await fill(
    missing.filter((column) => !isGenerated(column)),
    defaultSql,
  );
  await fill(missing.filter(isGenerated), generatedSql);
  return enforced(project(rows, definition.columns.map(kept)), [...(await rulesOf(definition)), ...more]);
}
