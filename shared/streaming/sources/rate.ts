import { rateOptions } from '../../connectors/stream-formats.js';
import { parseOptions } from '../../options.js';
import { type SourceContext, type StreamSource, batchLimit, horizonOf } from '../source.js';

const MOST_ROWS = 10_000_000;

interface RateOffset {
  /** The next value, and the time at which it is due, in milliseconds since the epoch. */
  value: number;
  time: number;
}

/** Rows `timestamp, value`, so many a second from the checkpoint's start. */
export function open(context: SourceContext): StreamSource<RateOffset> {
  const { rowsPerSecond } = parseOptions(rateOptions, context.read.options ?? {}, 'rate');
  const now = horizonOf(context, async () => Date.now());
  const due = async ({ time }: RateOffset): Promise<number> =>
    Math.max(0, Math.floor(((await now()) - time) / 1000));
  return {
    lagUnit: 'row',
    initial: async () => ({ value: 0, time: Date.now() }),
    lag: async (offset) => (await due(offset)) * rowsPerSecond,
    async next(start) {
      const all = await due(start);
      const seconds = Math.min(all, Math.ceil(batchLimit(context, MOST_ROWS) / rowsPerSecond));
      const end = { value: start.value + seconds * rowsPerSecond, time: start.time + seconds * 1000 };
      return { end: seconds > 0 ? end : undefined, lag: (all - seconds) * rowsPerSecond };
    },
    async read({ engine }, { start, end }) {
      const rows = end.value - start.value;
      const time = `${start.time} + range * ${end.time - start.time} // ${rows}`;
      const list = `CAST(epoch_ms(${time}) AS TIMESTAMPTZ) AS "timestamp", ${start.value} + range AS "value"`;
      return { ...(await engine.relation(`SELECT ${list} FROM range(${rows})`)), rows };
    },
  };
}
