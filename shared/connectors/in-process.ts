// Targets for looking at rows and for tests.
import { flag, keys, wholeNumber } from '../options.js';
import type { Connector } from './connector.js';

export const consoleOptions = keys({ numRows: wholeNumber.default(20), truncate: flag.default(false) });

const write = { modes: ['append', 'overwrite'], transactional: false } as const;

export const IN_PROCESS: Connector[] = [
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
    name: 'memory',
    connection: 'none',
    write: { ...write, options: keys({}), load: async () => (await import('./memory.js')).memorySink },
  },
];
