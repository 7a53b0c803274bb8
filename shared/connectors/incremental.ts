// The rules by which a target keeps the cursor of an incremental read.
import type { CursorPosition } from '../databases/cursor.js';
import type { JdbcOptions } from '../databases/options.js';
import { ConfigurationError } from '../errors.js';
import { TABLE_TITLES } from '../tables/registry.js';
import { modeRule, modesWhere } from '../writes/modes.js';
import type { WriteRequest } from './connector.js';
import { writeConnector } from './registry.js';
import { type WriteSpec, isTable } from './write.js';

/** Why this write would lose or double the rows of an incremental read, if it would. */
export function cursorProblem({ lag }: JdbcOptions, write: WriteSpec): string | undefined {
  const { mode = 'append' } = write;
  const { incremental, merge } = modeRule(write);
  if (!isTable(write))
    return `"cursor_column" needs a ${TABLE_TITLES} table to keep the cursor, not ${writeConnector(write).name}.`;
  if (!incremental)
    return `"cursor_column" reads only new rows, so it needs mode ${modesWhere((rule) => rule.incremental).join(' or ')}, not ${mode}.`;
  if (lag !== undefined && !merge)
    return `"lag" reads some rows again, so it needs mode ${modesWhere((rule) => rule.merge).join(' or ')} with "keys".`;
  return undefined;
}

/** The checks that a pipeline gets from validation, for a copy. */
export function requireIncrementalCopy(
  options: JdbcOptions,
  write: WriteSpec,
  limit: number | undefined,
): void {
  const problem =
    limit === undefined
      ? cursorProblem(options, write)
      : 'a limit would move the cursor past rows that it leaves out.';
  if (problem) throw new ConfigurationError(`Cannot copy: ${problem}`);
}

/** Commits the cursors with the rows, unless another load has moved one since it was read. */
export function cursorState(
  progress: readonly CursorPosition[],
): Pick<WriteRequest, 'state' | 'expectedState'> {
  if (progress.length === 0) return {};
  return {
    state: Object.fromEntries(progress.map(({ key, value }) => [key, value])),
    expectedState: Object.fromEntries(
      progress.flatMap(({ key, previous }) => (previous === undefined ? [] : [[key, previous]])),
    ),
  };
}
