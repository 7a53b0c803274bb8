import type { TableFormat } from '../table-format.js';
import { LEDGER_FOLDER } from './log/paths.js';
import { isDeltaTable } from './log/segment.js';
import { deltaReadOptions, deltaWriteOptions } from './options.js';

export const delta: TableFormat = {
  name: 'delta',
  title: 'Delta',
  connection: 'storage',
  readOptions: deltaReadOptions,
  writeOptions: deltaWriteOptions,
  dataExtension: '.parquet',
  metadataFolders: ['_delta_log', LEDGER_FOLDER],
  onSpark: true,
  streamFormat: 'delta_stream',
  isAt: isDeltaTable,
  open: async (context, address) =>
    (await import('./table.js')).openDeltaTable(context, await context.stores.locate(address)),
};
