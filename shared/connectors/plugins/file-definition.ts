// What authors of custom file formats see. All of it is public API.
import type { DataSource, PluginContext, SourceItem } from './definition.js';

/** lakestep finds, prunes, fetches and gunzips the files; the format only decodes them. */
export interface FileFormatDefinition extends Pick<DataSource, 'name' | 'schema'> {
  /** `path` is on local disk, and must be left as it is. `uri` is the file's own address. */
  readFile(
    file: { path: string; uri: string },
    context: PluginContext,
  ): Iterable<SourceItem> | AsyncIterable<SourceItem>;
}

/**
 * Gives a custom file format its types. Name it under `plugins`, and read that `format` from a `connection`.
 *
 * @example
 * export default defineFileFormat({
 *   name: 'words',
 *   schema: 'word STRING',
 *   async *readFile({ path }) {
 *     for (const word of readFileSync(path, 'utf8').split(' ')) yield { word };
 *   },
 * });
 */
export function defineFileFormat(format: FileFormatDefinition): FileFormatDefinition {
  return format;
}
