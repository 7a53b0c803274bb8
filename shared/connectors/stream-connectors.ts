// The formats that streams bring: their sources, and targets for looking at rows and for tests.
import { ConfigurationError } from '../errors.js';
import { flag, keys, wholeNumber } from '../options.js';
import type { Connector } from './connector.js';
import { STREAM_FORMATS, streamFormat } from './stream-formats.js';

export const consoleOptions = keys({ numRows: wholeNumber.default(20), truncate: flag.default(false) });

const write = { kind: 'external', modes: ['append', 'overwrite'], takesWaves: false } as const;

/** What any part of lakestep may ask of a stream's format. Its rows come only in micro-batches. */
function streamConnector(name: string): Connector {
  const format = streamFormat(name);
  const load = async (): Promise<never> => {
    throw new ConfigurationError(
      `Format ${name} is a stream. Read it in a pipeline with a "streaming" block.`,
    );
  };
  return {
    name,
    connection: format?.storage ? 'storage' : 'none',
    onSpark: format?.onSpark,
    read: format && { options: format.options, pins: false, load },
  };
}

export const STREAM_CONNECTORS: Connector[] = [
  ...Object.keys(STREAM_FORMATS)
    .filter((name) => name !== 'memory')
    .map(streamConnector),
  {
    name: 'console',
    connection: 'none',
    write: {
      ...write,
      options: consoleOptions,
      load: async () => (await import('./console.js')).consoleSink,
    },
  },
  {
    ...streamConnector('memory'),
    write: { ...write, options: keys({}), load: async () => (await import('./memory.js')).memorySink },
  },
];
