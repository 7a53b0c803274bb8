import { createReadStream } from 'node:fs';
import type { Session } from '../shared/connectors/connector.js';
import { preview } from '../shared/engine/preview.js';
import type { Relation } from '../shared/engine/relation.js';
import { formatNamed } from '../shared/formats/registry.js';
import { counted } from '../shared/message-text.js';
import { print } from './terminal.js';

export type OutputFormat = 'table' | 'jsonl' | 'csv';

/** A table is for people; without `--limit` it stops here and says so. */
const TABLE_ROWS = 100;

async function printTable({ engine }: Session, relation: Relation, limit = TABLE_ROWS): Promise<void> {
  const { lines, shown, rows } = await preview(engine, relation, limit);
  const more = rows > shown ? `, ${shown} shown. Use --limit or --output for more.` : '';
  await print(`${lines.join('\n')}\n(${counted(rows, 'row')}${more})\n`);
}

/** Prints a relation to stdout. All rows are computed first, so an error never follows half an output. */
export async function printRows(
  session: Session,
  relation: Relation,
  output: OutputFormat,
  limit?: number,
  options: Record<string, string> = {},
): Promise<void> {
  if (output === 'table') return printTable(session, relation, limit);
  const path = session.engine.scratch.path();
  await (await formatNamed(output).load()).write?.(relation, path, { ...session, options });
  for await (const chunk of createReadStream(path, 'utf8')) await print(chunk, 'data');
}
