import { createReadStream } from 'node:fs';
import type { Session } from '../shared/connectors/connector.js';
import { identifier } from '../shared/engine/quote.js';
import type { Relation } from '../shared/engine/relation.js';
import { textSql } from '../shared/engine/render.js';
import { formatNamed } from '../shared/formats/registry.js';
import { counted } from '../shared/phrases.js';
import { isNumeric, storable } from '../shared/schema/types.js';
import { grid } from '../shared/grid.js';
import { print } from './terminal.js';

export type OutputFormat = 'table' | 'jsonl' | 'csv';

/** A table is for people; without `--limit` it stops here and says so. */
const TABLE_ROWS = 100;

async function printTable({ engine }: Session, relation: Relation, limit = TABLE_ROWS): Promise<void> {
  const { columns } = relation;
  const list = columns.map(({ name, type }) => textSql(identifier(name), type)).join(', ');
  const rows = await engine.texts(`SELECT ${list} FROM (${relation.sql}) LIMIT ${limit}`);
  const total = rows.length < limit ? rows.length : await engine.count(relation);
  const lines = grid(
    columns.map(({ name }) => name),
    rows.map((row) => row.map((cell) => cell ?? 'NULL')),
    storable(columns).map(({ type }) => isNumeric(type)),
  );
  const more = total > rows.length ? `, ${rows.length} shown. Use --limit or --output for more.` : '';
  await print(`${lines.join('\n')}\n(${counted(total, 'row')}${more})\n`);
}

/** Prints a relation to stdout. All rows are computed first, so an error never follows half an output. */
export async function printRows(
  session: Session,
  relation: Relation,
  output: OutputFormat,
  limit?: number,
): Promise<void> {
  if (output === 'table') return printTable(session, relation, limit);
  const path = session.engine.scratch.path();
  await (await formatNamed(output).load()).write?.(relation, path, { ...session, options: {} });
  for await (const chunk of createReadStream(path, 'utf8')) await print(chunk);
}
