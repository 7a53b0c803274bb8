import { preview } from '../engine/preview.js';
import { counted } from '../message-text.js';
import { parseOptions } from '../options.js';
import { progressLine } from '../progress.js';
import { isBatchLoad } from '../writes/load-id.js';
import type { Sink } from './connector.js';
import { consoleOptions } from './stream-connectors.js';

/** Spark's width for a cut cell. */
const TRUNCATED = 20;

export const consoleSink: Sink = {
  async write({ engine }, relation, { options, loads: [load] }) {
    const { numRows, truncate } = parseOptions(consoleOptions, options, 'console');
    const { lines, shown, rows } = await preview(engine, relation, numRows, truncate ? TRUNCATED : Infinity);
    const title = load && isBatchLoad(load) ? [`Batch: ${load.version}`] : [];
    const total = `(${counted(rows, 'row')}${rows > shown ? `, ${shown} shown` : ''})`;
    progressLine.clear();
    process.stdout.write(`${[...title, ...lines, total].join('\n')}\n\n`);
    return { skipped: false, target: 'the console', metrics: { rows } };
  },
};
