import { once } from 'node:events';
import { type Socket, connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { socketOptions } from '../../connectors/stream-formats.js';
import { StreamingError, messageOf } from '../../errors.js';
import { parseOptions } from '../../options.js';
import { messagesRelation } from '../message-rows.js';
import { type Layout, type Message, instantColumn, spool, spooledFeed } from '../messages.js';
import { type SourceContext, type StreamSource, isBounded } from '../source.js';

/** The socket is paused while this much waits for a batch. A longer line is an error. */
const HELD_BYTES = 32 << 20;
/** Under a bounded trigger, the source takes what comes in this long. */
const LISTEN_MS = 1000;

interface SocketOffset {
  lines: number;
  spool?: string;
}

/** Lines of text from a TCP server. They are safe once a batch has taken them. */
export function open(context: SourceContext): StreamSource<SocketOffset> {
  const { host, port, includeTimestamp } = parseOptions(socketOptions, context.read.options ?? {}, 'socket');
  const origin = `${host}:${port}`;
  const layout: Layout = {
    place: ({ position }) => `Socket ${origin} line ${position}`,
    payload: { name: 'value', binary: false, at: 0 },
    columns: includeTimestamp ? [instantColumn('timestamp')] : [],
  };
  const held: Message[] = [];
  let socket: Socket | undefined;
  let rest: Buffer = Buffer.alloc(0);
  let [count, bytes, offered] = [0, 0, 0];
  let failure: unknown;

  function hold(line: Buffer): void {
    const payload = line.at(-1) === 13 ? line.subarray(0, -1) : line;
    held.push({
      origin,
      position: String(++count),
      payload,
      fields: includeTimestamp ? [String(Date.now())] : [],
    });
    bytes += line.length + 1;
  }

  async function listen(): Promise<Socket> {
    const opened = (socket = connect(port, host));
    opened.on('error', (error) => (failure = error));
    opened.on('end', () => rest.length > 0 && hold(rest));
    opened.on('data', (chunk) => {
      rest = Buffer.concat([rest, chunk]);
      for (let end = rest.indexOf(10); end >= 0; end = rest.indexOf(10)) {
        hold(rest.subarray(0, end));
        rest = rest.subarray(end + 1);
      }
      if (rest.length > HELD_BYTES) opened.destroy(new Error(`a line is over ${HELD_BYTES >> 20} MB long`));
      if (bytes > HELD_BYTES) opened.pause();
    });
    await once(opened, 'connect').catch(() => undefined);
    if (isBounded(context.trigger) && !opened.destroyed) {
      await Promise.race([
        once(opened, 'close').catch(() => undefined),
        sleep(LISTEN_MS, undefined, { ref: false }),
      ]);
      opened.destroy();
    }
    return opened;
  }

  return {
    initial: async () => ({ lines: 0 }),
    describe: ({ lines }) => ({ lines }),
    async next(start, batch) {
      const { destroyed } = socket ?? (await listen());
      offered = held.length;
      if (offered > 0)
        return {
          end: {
            lines: start.lines + offered,
            spool: await spool(context.folder, batch, held.slice(0, offered)),
          },
        };
      if (failure)
        throw new StreamingError(`Socket ${origin} failed: ${messageOf(failure)}`, { cause: failure });
      return { finished: destroyed };
    },
    accepted() {
      for (const { payload } of held.splice(0, offered)) bytes -= (payload?.length ?? 0) + 1;
      if (held.length === 0) bytes = 0;
      socket?.resume();
    },
    read: (session, { end, ...extras }) =>
      messagesRelation(session, context, layout, spooledFeed(context.folder, end.spool ?? ''), extras),
    seal: () => void socket?.destroy(),
    close: async () => void socket?.destroy(),
  };
}
