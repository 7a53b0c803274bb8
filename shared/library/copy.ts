import type { WriteMode, WriteResult } from '../connectors/connector.js';
import { cursorState, requireIncrementalCopy } from '../connectors/incremental.js';
import { jdbcOptionsOf } from '../connectors/jdbc-reads.js';
import { pluginOf } from '../connectors/plugins/connector.js';
import { type WriteSpec, inspectTarget, requireValidWrite, writeTarget } from '../connectors/write.js';
import { withSession } from '../pipeline/runtime.js';
import { type ReadOptions, openSource, parseAddress, runtimeFor } from './source.js';

export interface CopyOptions extends ReadOptions {
  /** The target's format. Delta, unless the target's extension says otherwise. */
  to?: string;
  /** By default `append`. */
  mode?: WriteMode;
  partitionBy?: string[];
  replaceWhere?: string;
  keys?: string[];
  writeOptions?: Record<string, unknown>;
}

/** Reads a source and writes it to a target. */
export function copy(source: string, target: string, options: CopyOptions = {}): Promise<WriteResult> {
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
    const database = jdbcOptionsOf({ ...options, ...parseAddress(source, session) }, session.connections);
    const incremental = database?.cursor_column !== undefined;
    if (incremental) requireIncrementalCopy(database, spec, options.limit);
    const held = options.sql === undefined || incremental ? await inspectTarget(session, spec) : undefined;
    const hints = options.sql === undefined ? held?.columns : undefined;
    const resume = { state: held?.state ?? {} };
    const { relation, progress } = await openSource(session, source, options, { hints, resume });
    return relation
      ? writeTarget(session, relation, spec, [], cursorState(progress ? [progress] : []))
      : { skipped: true, target, metrics: { rows: 0 } };
  });
}
