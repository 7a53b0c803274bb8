// What authors of custom stream sources see. All of it is public API.
import type { DataSource, PluginContext, SourceItem } from './definition.js';

/** An offset is any JSON value that says how far the stream has been read. */
export interface StreamSourceReader<Offset = unknown> {
  /** Where a new checkpoint starts. */
  initialOffset(): Offset | Promise<Offset>;
  /** Where the stream ends now. */
  latestOffset(): Offset | Promise<Offset>;
  /** Where a batch from `start` ends, if it is to be smaller than all up to `latest`. */
  limit?(start: Offset, latest: Offset): Offset | Promise<Offset>;
  /** The rows after `start`, up to `end`. It is called again after a crash, and must give the same rows. */
  read(start: Offset, end: Offset): Iterable<SourceItem> | AsyncIterable<SourceItem>;
  /** The rows up to `end` are written and will not be asked for again. A crash can skip a call. */
  commit?(end: Offset): void | Promise<void>;
  close?(): void | Promise<void>;
}

export interface StreamSourceDefinition<Offset = unknown> extends Pick<DataSource, 'name' | 'schema'> {
  streamReader(context: PluginContext): StreamSourceReader<Offset> | Promise<StreamSourceReader<Offset>>;
}

/**
 * Gives a custom stream source its types. Name it under `plugins`, and read that `format` with `stream: true`.
 *
 * @example
 * export default defineStreamSource<number>({
 *   name: 'counter',
 *   schema: 'n INT',
 *   streamReader: () => ({
 *     initialOffset: () => 0,
 *     latestOffset: () => 100,
 *     read: (start, end) => Array.from({ length: end - start }, (_, at) => ({ n: start + at })),
 *   }),
 * });
 */
export function defineStreamSource<Offset>(
  source: StreamSourceDefinition<Offset>,
): StreamSourceDefinition<Offset> {
  return source;
}
