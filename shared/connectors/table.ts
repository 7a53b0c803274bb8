// Serves every table format as a source and as a sink.
import { parseOptions } from '../options.js';
import type { PathReference } from '../storage/stores.js';
import { DEFAULT_TABLE_FORMAT, tableFormatNamed } from '../tables/registry.js';
import type { Table, TableFormat } from '../tables/table-format.js';
import type { Session, Sink, Source } from './connector.js';

export function tableSource(format: TableFormat): Source {
  return {
    read: async (session, request) => (await format.open(session, request)).scan(request),
    pin: async (session, request) => (await format.open(session, request)).pin(request),
  };
}

export function tableSink(format: TableFormat): Sink {
  return {
    async write(session, relation, request) {
      const table = await format.open(session, request);
      const { skipped, reason, schemaChanges, ...metrics } = await table.write(
        relation,
        request,
        request.options,
      );
      return {
        skipped,
        ...(reason && { reason }),
        target: table.uri,
        metrics,
        ...(schemaChanges && { schemaChanges }),
      };
    },
    async inspect(session, target) {
      const table = await format.open(session, target);
      const state = await table.current();
      if (!state) return undefined;
      // Columns that the write is about to replace must not guide the parse of the new ones.
      const { mergeSchema, overwriteSchema, partitionOverwriteMode } = parseOptions(
        format.writeOptions,
        target.options,
        format.name,
      );
      return {
        uri: table.uri,
        fillsColumns: state.fillsColumns,
        columns: overwriteSchema ? [] : state.columns,
        ledger: state.ledger,
        partitionOverwriteMode,
        widensNumbers: mergeSchema && state.widensNumbers,
      };
    },
  };
}

/** The table of a write that `hasLedger`. */
export function openTable(session: Session, spec: PathReference & { format?: string }): Promise<Table> {
  return (tableFormatNamed(spec.format) ?? DEFAULT_TABLE_FORMAT).open(session, spec);
}
