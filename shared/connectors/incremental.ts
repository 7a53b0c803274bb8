// The rules by which a target keeps the cursor of an incremental read.
import type { JdbcOptions } from '../databases/options.js';
import { writeConnector } from './registry.js';
import type { WriteSpec } from './write.js';

/** Why this write would lose or double the rows of an incremental read, if it would. */
export function cursorProblem({ lag }: JdbcOptions, write: WriteSpec): string | undefined {
  const { mode = 'append' } = write;
  const { name } = writeConnector(write);
  if (name !== 'delta') return `"cursor_column" needs a Delta table to keep the cursor, not ${name}.`;
  if (mode !== 'append' && mode !== 'upsert')
    return `"cursor_column" reads only new rows, so it needs mode append or upsert, not ${mode}.`;
  if (lag !== undefined && mode !== 'upsert')
    return '"lag" reads some rows again, so it needs mode upsert with "keys".';
  return undefined;
}
