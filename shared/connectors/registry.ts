import { jdbcReadOptions } from '../databases/options.js';
import { queryOptions } from '../databricks/query-options.js';
import { UnsupportedFormatError } from '../errors.js';
import type { FileFormat } from '../formats/format.js';
import { FILE_FORMATS, formatOfName } from '../formats/registry.js';
import { suggestion } from '../message-text.js';
import { deltaReadOptions, deltaWriteOptions } from '../tables/delta/options.js';
import type { Connector } from './connector.js';
import { pluginConnector } from './plugins/connector.js';
import { STREAM_CONNECTORS } from './stream-connectors.js';

const delta: Connector = {
  name: 'delta',
  connection: 'storage',
  read: { options: deltaReadOptions, pins: true, load: async () => (await import('./delta.js')).deltaSource },
  write: {
    options: deltaWriteOptions,
    modes: ['append', 'overwrite', 'ignore', 'error', 'upsert'],
    transactional: true,
    load: async () => (await import('./delta.js')).deltaSink,
  },
};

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
    read: {
      options: format.readOptions,
      pins: format.typed,
      load: async () => (await import('./files.js')).fileSource(format),
    },
    write: format.writeOptions && {
      options: format.writeOptions,
      modes: ['append', 'overwrite', 'ignore', 'error'],
      transactional: false,
      load: async () => (await import('./files.js')).fileSink(format),
    },
  };
}

export const CONNECTORS: readonly Connector[] = [
  delta,
  jdbc,
  query,
  ...FILE_FORMATS.map(fileConnector),
  ...STREAM_CONNECTORS,
];

export function isBuiltInFormat(name: string): boolean {
  return CONNECTORS.some((each) => each.name === name.toLowerCase());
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

/** Delta, unless `format` or the target's extension says otherwise. */
export function writeConnector({
  format,
  plugin,
  path = '',
}: {
  format?: string;
  plugin?: string;
  path?: string;
}): Connector {
  return readConnector({ format, plugin }) ?? connectorNamed(formatOfName(path)?.name ?? 'delta');
}
