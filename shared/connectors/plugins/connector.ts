import * as z from 'zod';
import { wholeNumber } from '../../options.js';
import { WRITE_MODES } from '../../writes/modes.js';
import type { Connector } from '../connector.js';

const positive = wholeNumber.pipe(z.number().min(1));

/** The options that are ours. All others are the plugin's own, so validation cannot judge them. */
export const pluginOptions = z.looseObject({
  batchSize: positive.default(8192),
  parallelism: positive.default(4),
});

/** The connector for the name that `plugins` gives to the code at `reference`. Only a file format is `onStorage`. */
export function pluginConnector(name: string, reference: string, onStorage = false): Connector {
  return {
    name,
    connection: onStorage ? 'storage' : 'none',
    read: {
      options: pluginOptions,
      pins: false,
      load: async () => (await import('./file-format.js')).pluginReader(name, reference),
    },
    write: {
      kind: 'external',
      modes: WRITE_MODES,
      takesWaves: false,
      options: pluginOptions,
      load: async () => (await import('./sink.js')).pluginSink(name, reference),
    },
  };
}

/** The `plugin` of a read or write whose `format` is one of the project's plugins. */
export function pluginOf(plugins: Readonly<Record<string, string>> = {}, format = ''): { plugin?: string } {
  return Object.hasOwn(plugins, format) ? { plugin: plugins[format] } : {};
}
