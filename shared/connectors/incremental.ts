// The rules by which a target keeps the cursor of an incremental read.
import type { JdbcOptions } from '../databases/options.js';
import type { CursorPosition } from '../databases/stored-cursor.js';
import { ConfigurationError } from '../errors.js';
import type { Options } from '../formats/format.js';
import type { Problem } from '../options.js';
import { TABLE_TITLES } from '../tables/registry.js';
import { modeRule, modesWhere } from '../writes/modes.js';
import type { WriteRequest } from './connector.js';
import { writeConnector } from './registry.js';
import { isTable, type WriteSpec } from './write.js';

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
    state: Object.fromEntries(
      progress.flatMap(({ key, value, formerKey }) => [
        [key, value],
        ...(formerKey === undefined ? [] : [[formerKey, undefined]]),
      ]),
    ),
    expectedState: Object.fromEntries(
      progress.flatMap(({ key, formerKey = key, previous }) =>
        previous === undefined ? [] : [[formerKey, previous]],
      ),
    ),
  };
}

/** A plugin would get this option, and lakestep would keep no cursor, so each run would load every row again. */
export function pluginCursorProblems(options: Options = {}): Problem[] {
  const message =
    '"cursor_column" works only on a database. To read a plugin incrementally, make it a stream source with defineStreamSource.';
  return Object.keys(options).flatMap((key) =>
    /^cursor_?column$/i.test(key) ? { path: [key], message } : [],
  );
}
