// A Delta table behind the `Table` interface.
import type * as z from 'zod';
import { messageOf } from '../../errors.js';
import { parseOptions } from '../../options.js';
import { type Location, uriOf } from '../../storage/object-store.js';
import type { Table, TableContext } from '../table-format.js';
import { openLedger } from './log/ledger.js';
import type { TableFolder } from './log/paths.js';
import { isEnabled } from './log/properties.js';
import { loadSnapshot } from './log/snapshot.js';
import { deltaWriteOptions, propertiesOf } from './options.js';
import { requestedSnapshot, scanSize, scanTable } from './scan-table.js';
import { isGenerated } from './write/constraints.js';
import type { CommitContext } from './write/transaction.js';
import { writeDelta } from './write/write.js';

/** Optimizes and vacuums, if the write's options ask for it. The rows are committed by now, so a failure here is only a warning. */
async function maintainAfterWrite(
  context: CommitContext,
  table: TableFolder,
  options: z.output<typeof deltaWriteOptions>,
): Promise<void> {
  const { optimize, clusterBy, vacuum, vacuumRetentionHours: retentionHours } = options;
  try {
    if (optimize ?? clusterBy)
      await (await import('./maintain/optimize.js')).optimize(context, table, { clusterBy });
    if (vacuum ?? retentionHours !== undefined)
      await (await import('./maintain/vacuum.js')).vacuum(context.engine, table, { retentionHours });
  } catch (error) {
    context.log.warn(`The rows are committed, but the upkeep after the write failed: ${messageOf(error)}`);
  }
}

export function openDeltaTable({ engine, log }: TableContext, location: Location): Table {
  return {
    uri: uriOf(location),
    async current() {
      const snapshot = await loadSnapshot(engine, location);
      if (!snapshot) return undefined;
      const { metadata, version, columns } = snapshot;
      return {
        id: metadata.id,
        version,
        columns,
        partitionBy: metadata.partitionColumns,
        ledger: openLedger(engine, location, snapshot),
        fillsColumns: columns.some(
          (column) => isGenerated(column) || column.metadata?.CURRENT_DEFAULT !== undefined,
        ),
        widensNumbers: isEnabled(metadata, 'delta.enableTypeWidening'),
      };
    },
    scan: (request) => scanTable(engine, location, request),
    pin: async (request) => ({ version: (await requestedSnapshot(engine, location, request)).version }),
    size: (request) => scanSize(engine, location, request),
    async write(rows, plan, given) {
      const options = parseOptions(deltaWriteOptions, given, 'delta');
      const { txnAppId: id, txnVersion: version, allowExternalFiles } = options;
      const loads = id === undefined || version === undefined ? plan.loads : [{ id, version }];
      const table = { ...location, allowExternalFiles };
      const write = { ...plan, ...options, properties: propertiesOf(options), engine, log, loads };
      const written = await writeDelta(table, rows, write);
      if (!written.skipped) await maintainAfterWrite(write, table, options);
      return written;
    },
    amend: async (plan) => (await import('./maintain/alter.js')).amendLedger({ engine, log }, location, plan),
    maintenance: async ({ allowExternalFiles }) =>
      (await import('./maintain/maintenance.js')).deltaMaintenance(
        { engine, log },
        { ...location, allowExternalFiles },
      ),
  };
}
