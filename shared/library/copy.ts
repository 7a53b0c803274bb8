import type { TargetState, WriteResult } from '../connectors/connector.js';
import { cursorState, pluginCursorProblems, requireIncrementalCopy } from '../connectors/incremental.js';
import { jdbcOptionsOf } from '../connectors/jdbc-reads.js';
import { pluginOf } from '../connectors/plugins/connector.js';
import { guideRead, type ReadGuide } from '../connectors/read-guide.js';
import { guidesRead } from '../connectors/read-knowledge.js';
import {
  hasLedger,
  inspectTarget,
  isTable,
  requireValidWrite,
  whyNotWriteInWaves,
  type WriteSpec,
  writeTarget,
} from '../connectors/write.js';
import { ConfigurationError } from '../errors.js';
import type { Hint } from '../formats/guide.js';
import { formatInside } from '../formats/registry.js';
import { withSession } from '../pipeline/run/runtime.js';
import { ColumnUses } from '../sql/column-uses.js';
import { SAME, traceQuery } from '../sql/lineage.js';
import { parseAddress } from '../storage/address.js';
import { modeRule, type WriteMode } from '../writes/modes.js';
import { blameMisfit, repeatIfOutdated } from '../writes/read-memory.js';
import type { Data } from './data.js';
import { openSource, type ReadOptions, runtimeFor } from './source.js';

export interface CopyOptions extends ReadOptions {
  /** The target's format. By default it follows from the target's extension, and a target without one is a table. */
  to?: string;
  /** By default `append`. */
  mode?: WriteMode;
  partitionBy?: string[];
  replaceWhere?: string;
  keys?: string[];
  writeOptions?: Record<string, unknown>;
}

/** A copy has no source that comes again, so it remembers no types or spellings. The table's columns guide it. */
async function guideCopy(
  state: TargetState | undefined,
  { sql, schema, schemaHints, format, where }: ReadOptions,
  path = '',
): Promise<ReadGuide | undefined> {
  const uses = new ColumnUses();
  let trace = SAME;
  if (sql !== undefined) {
    const { tree } = await (await import('../sql/guard.js')).guardQuery(sql, ['input']);
    uses.add(tree);
    trace = traceQuery(tree, new Map([['input', SAME]]));
  }
  const isText = ['csv', 'tsv', 'json', 'jsonl', 'xml', 'xlsx'].includes(
    format ?? formatInside(path)?.name ?? '',
  );
  return guideRead(
    { schema, schema_hints: schemaHints, partition_filter: where },
    { tables: [{ id: '', trace, state, isText }], uses, others: where === undefined ? [] : [SAME] },
  );
}

/**
 * Reads a source, or takes data in memory, and writes it to a target.
 *
 * @example
 * await copy('orders.csv', 'lake/orders', { mode: 'upsert', keys: ['id'] });
 */
export function copy(source: string | Data, target: string, options: CopyOptions = {}): Promise<WriteResult> {
  return withSession(runtimeFor(options), {}, async (session) => {
    const {
      to: format,
      mode,
      partitionBy: partition_by,
      replaceWhere: replace_where,
      keys,
      writeOptions,
    } = options;
    const spec: WriteSpec = {
      ...parseAddress(target, session),
      format,
      ...pluginOf(session.plugins.references, format),
      mode,
      partition_by,
      replace_where,
      keys,
      options: writeOptions,
    };
    requireValidWrite(spec);
    const [problem] = pluginOf(session.plugins.references, options.format).plugin
      ? pluginCursorProblems(options.options)
      : [];
    if (problem) throw new ConfigurationError(`Cannot copy: ${problem.message}`);
    const from = typeof source === 'string' ? parseAddress(source, session) : undefined;
    const database = from && jdbcOptionsOf({ ...options, ...from }, session.connections);
    const incremental = database?.cursor_column !== undefined;
    if (incremental) requireIncrementalCopy(database, spec, options.limit);
    const whyNotWaves = async (): Promise<string | undefined> => {
      const { sql, limit } = options;
      if (limit !== undefined) return 'it has a limit';
      const { takesPieces } = await import('../sql/query-needs.js');
      if (sql === undefined || (await takesPieces(sql, ['input'], !isTable(spec))))
        return whyNotWriteInWaves(spec);
      return 'its SQL is not row-wise (a join, aggregate, window, subquery, CTE, DISTINCT, LIMIT or a sort for plain files)';
    };
    const attempt = async (): Promise<WriteResult> => {
      const held = await inspectTarget(session, spec);
      const guide = await (hasLedger(spec) && guidesRead(spec, held)
        ? guideCopy(held, options, from?.path)
        : undefined);
      const resume = {
        state: (incremental && (await held?.ledger.state())) || {},
        merges: modeRule(spec).merge !== undefined,
      };
      const open = (hints?: Hint[]): ReturnType<typeof openSource> =>
        openSource(session, source, options, {
          hints,
          units: guide?.units,
          keepsLacking: resume.merges,
          resume,
          whyNotWaves,
        });
      const read = await (guide && from ? guide.attempt(open) : open());
      const { relation, progress, waves } = read;
      if (!relation) return { skipped: true, target, metrics: { rows: 0 } };
      const reads = Object.values(guide?.notes(read.sourceColumns, read.spellings) ?? {}).flat();
      return writeTarget(session, relation, spec, {
        loads: [],
        ...cursorState(progress ? [progress] : []),
        reads,
        waves,
      }).catch((error: unknown) => Promise.reject(blameMisfit(error, reads)));
    };
    return isTable(spec) && from ? repeatIfOutdated(attempt) : attempt();
  });
}
