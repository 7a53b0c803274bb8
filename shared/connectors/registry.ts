import { jdbcReadOptions } from '../databases/options.js';
import { queryOptions } from '../databricks/query-options.js';
import { UnsupportedFormatError } from '../errors.js';
import { type FileFormat, writtenExtension } from '../formats/format.js';
import { FILE_FORMATS, FILE_MODES, formatOfName } from '../formats/registry.js';
import { suggestion } from '../message-text.js';
import { DEFAULT_TABLE_FORMAT, TABLE_FORMATS } from '../tables/registry.js';
import type { TableFormat } from '../tables/table-format.js';
import { WRITE_MODES } from '../writes/modes.js';
import type { Connector } from './connector.js';
import { pluginConnector } from './plugins/connector.js';
import { STREAM_CONNECTORS } from './stream-connectors.js';
import { tableSink, tableSource } from './table.js';

function tableConnector(format: TableFormat): Connector {
  return {
    name: format.name,
    connection: format.connection,
    onSpark: format.onSpark,
    read: { options: format.readOptions, pins: true, load: async () => tableSource(format) },
    write: {
      kind: 'table',
      modes: WRITE_MODES,
      takesWaves: true,
      dataExtension: () => format.dataExtension,
      metadataFolders: format.metadataFolders,
      options: format.writeOptions,
      load: async () => tableSink(format),
    },
  };
}

const jdbc: Connector = {
  name: 'jdbc',
  connection: 'jdbc',
  read: { options: jdbcReadOptions, pins: false, load: async () => (await import('./jdbc.js')).jdbcSource },
};

const query: Connector = {
  name: 'query',
  connection: 'databricks',
  read: { options: queryOptions, pins: false, load: async () => (await import('./query.js')).querySource },
};

function fileConnector(format: FileFormat): Connector {
  return {
    name: format.name,
    connection: 'storage',
    onSpark: format.onSpark,
    read: {
      options: format.readOptions,
      pins: format.typed,
      load: async () => (await import('./files.js')).fileSource(format),
    },
    write: format.writeOptions && {
      kind: 'files',
      modes: FILE_MODES,
      takesWaves: true,
      dataExtension: (options) => writtenExtension(format, options),
      options: format.writeOptions,
      load: async () => (await import('./files.js')).fileSink(format),
    },
  };
}

export const CONNECTORS: readonly Connector[] = [
  ...TABLE_FORMATS.map(tableConnector),
  jdbc,
  query,
  ...FILE_FORMATS.map(fileConnector),
  ...STREAM_CONNECTORS,
];

export function isBuiltInFormat(name: string): boolean {
  return CONNECTORS.some((each) => each.name === name.toLowerCase());
}

/** Whether the Databricks engine can read and write a format. */
export function isOnSpark(format: string | undefined): boolean {
  return CONNECTORS.some(({ name, onSpark }) => name === format && onSpark);
}

export function connectorNamed(name: string): Connector {
  const connector = CONNECTORS.find((each) => each.name === name.toLowerCase());
  if (connector) return connector;
  const names = CONNECTORS.map((each) => each.name);
  throw new UnsupportedFormatError(`There is no format "${name}".${suggestion(name, names)}`);
}

/** The connector of a read, where that is known without looking at storage. */
export function readConnector({
  format,
  plugin,
  connection,
}: {
  format?: string;
  plugin?: string;
  connection?: string;
}): Connector | undefined {
  if (format !== undefined && plugin !== undefined)
    return pluginConnector(format, plugin, connection !== undefined);
  return format === undefined ? undefined : connectorNamed(format);
}

/** The connector of a write: that of its `format`, of its path's extension, or else of the default table format. */
export function writeConnector({
  format,
  plugin,
  path = '',
}: {
  format?: string;
  plugin?: string;
  path?: string;
}): Connector {
  return (
    readConnector({ format, plugin }) ?? connectorNamed(formatOfName(path)?.name ?? DEFAULT_TABLE_FORMAT.name)
  );
}
