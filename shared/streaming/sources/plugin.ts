import { isDeepStrictEqual } from 'node:util';
import { loadPlugin, pluginContext, pluginError } from '../../connectors/plugins/context.js';
import { drain, sourceColumns } from '../../connectors/plugins/source.js';
import type {
  StreamSourceDefinition,
  StreamSourceReader,
} from '../../connectors/plugins/stream-definition.js';
import { StreamingError } from '../../errors.js';
import { withSession } from '../../pipeline/run/runtime.js';
import { parseDdl } from '../../schema/ddl.js';
import type { Column } from '../../schema/types.js';
import { type SourceContext, type StreamSource, isBounded } from '../source.js';

/** The plugin's own offset is wrapped, as it may be null. */
interface PluginOffset {
  at: unknown;
}

export function open(context: SourceContext): StreamSource<PluginOffset> {
  const { runtime, params, read, log } = context;
  const { format: name = '', plugin = '', options = {} } = read;
  let opened: { reader: StreamSourceReader; columns: Column[] } | undefined;

  async function ask<T>(work: (reader: StreamSourceReader, columns: Column[]) => T | Promise<T>): Promise<T> {
    try {
      opened ??= await withSession(runtime, params, async (session) => {
        const source = await loadPlugin<StreamSourceDefinition>(session, plugin, 'streamReader');
        const { parallelism, ...given } = await pluginContext({ ...session, log }, name, {
          path: read.path,
          options,
        });
        const columns = await sourceColumns(
          source,
          given,
          read.schema === undefined ? undefined : parseDdl(read.schema),
        );
        return { columns, reader: await source.streamReader(given) };
      });
      return await work(opened.reader, opened.columns);
    } catch (cause) {
      throw pluginError(StreamingError, `Source ${name}`, cause);
    }
  }

  /** As the checkpoint will give it back. */
  const offset = (find: (reader: StreamSourceReader) => unknown): Promise<PluginOffset> =>
    ask(async (reader) => JSON.parse(JSON.stringify({ at: (await find(reader)) ?? null })));
  let latest: PluginOffset | undefined;
  let proposed: PluginOffset | undefined;

  return {
    initial: () => offset((reader) => reader.initialOffset()),
    describe: ({ at }) => at,
    async next(start) {
      // Offsets cannot be ordered. If another runner has moved on, a remembered end might lie behind the start.
      if (!latest || !isBounded(context.trigger) || !isDeepStrictEqual(proposed, start))
        latest = await offset((reader) => reader.latestOffset());
      const { at } = latest;
      if (isDeepStrictEqual(start.at, at)) return {};
      const end = await offset((reader) =>
        reader.limit && context.trigger !== 'once' ? reader.limit(start.at, at) : at,
      );
      proposed = end;
      return isDeepStrictEqual(start, end) ? {} : { end };
    },
    read: (session, { start, end, onReject }) =>
      ask(async (reader, columns) => {
        const feed = { place: `Source ${name}`, items: () => reader.read(start.at, end.at) };
        const intake = {
          name,
          columns,
          needed: columns,
          parallelism: 1,
          abort: new AbortController(),
          onReject,
        };
        return (await drain(session, [feed], intake)).relation ?? null;
      }),
    committed: (end) => ask((reader) => reader.commit?.(end.at)),
    close: async () => opened?.reader.close?.(),
  };
}
