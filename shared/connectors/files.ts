import * as z from 'zod';
import { ConfigurationError, ReadError } from '../errors.js';
import type { FileFormat } from '../formats/format.js';
import type { FileSet } from '../formats/read/read-files.js';
import { readTogether } from '../formats/read/read-together.js';
import { isFileMode, isSingleFile } from '../formats/registry.js';
import { writeFiles } from '../formats/write/write-files.js';
import { findDataFiles, isHiddenPath } from '../storage/find-objects.js';
import { folderPrefix, type Location, uriOf } from '../storage/object-store.js';
import { TABLE_FORMATS, TABLE_TITLES, tableFormatAt } from '../tables/registry.js';
import { digestLoads } from '../writes/load-id.js';
import { modeRule } from '../writes/modes.js';
import type { ReadRequest, Session, Sink, Source } from './connector.js';

/** What `pin` gives: exact versions of the files. */
export const pinnedFiles = z.object({
  base: z.string(),
  objects: z.array(
    z.object({
      key: z.string(),
      size: z.number(),
      etag: z.string(),
      versionId: z.string().optional(),
      modified: z.number().optional(),
    }),
  ),
});

async function filesOf({ stores, log }: Session, request: ReadRequest): Promise<FileSet> {
  if (request.uploads) return request.uploads;
  const location = await stores.locate(request);
  const found =
    request.pin === undefined ? await findDataFiles(location, log) : pinnedFiles.parse(request.pin);
  if (found.objects.length > 0) return { store: location.store, ...found };
  const file = uriOf(location);
  throw new ReadError(`No file found at ${file}.`, { code: 'SOURCE_NOT_FOUND', context: { file } });
}

/** Plain files of one format, or of whichever their names or content show. */
export function fileSource(format?: FileFormat): Source {
  return {
    async read(session, request) {
      const set = await filesOf(session, request);
      const [first] = set.objects;
      if (first && !request.schema && set.objects.every((object) => object.size === 0)) {
        const file = set.store.uri(first.key);
        throw new ReadError(`${file} is empty: it has no bytes at all.`, {
          code: 'FILE_EMPTY',
          context: { file },
        });
      }
      const { relation, waves, filtered, metrics, spellings } = await readTogether(set, {
        ...session,
        ...request,
        format,
      });
      return { relation, waves, filtered, metrics, spellings };
    },
    async pin(session, request) {
      const { base, objects } = await filesOf(session, request);
      return { base, objects };
    },
  };
}

/** A table's readers would not see plain files in its folder, and an overwrite would delete the table's own. */
export async function requireNoTable(target: Location, format: string | undefined): Promise<void> {
  const table = await tableFormatAt(target);
  if (table)
    throw new ConfigurationError(
      `${uriOf(target)} is a ${table.title} table. Writing ${format} files there would damage it.`,
    );
}

/** An overwrite deletes every file in its folder and below, so no table may lie there. */
export async function requireNoTableInside({ store, key }: Location): Promise<void> {
  const markers = TABLE_FORMATS.map(({ metadataFolders: [folder] }) => `/${folder}/`);
  for await (const object of store.list(folderPrefix(key))) {
    const at = Math.max(...markers.map((marker) => object.key.indexOf(marker, key.length)));
    const inner = { store, key: object.key.slice(0, at) };
    if (at < 0 || isHiddenPath(inner.key.slice(key.length)) || !(await tableFormatAt(inner))) continue;
    throw new ConfigurationError(
      `${store.uri(key)} holds the table ${uriOf(inner)}, whose files an overwrite would delete. Write to another folder.`,
    );
  }
}

export function fileSink(format: FileFormat): Sink {
  return {
    async write(session, relation, { mode, loads, partitionBy = [], ...request }) {
      if (!isFileMode(mode))
        throw new ConfigurationError(`Mode ${mode} needs a ${TABLE_TITLES} table, not ${format.name} files.`);
      const target = await session.stores.locate(request);
      if (!isSingleFile(target.key, partitionBy)) {
        await requireNoTable(target, format.name);
        if (modeRule({ mode }).replaces) await requireNoTableInside(target);
      }
      const { skipped, ...metrics } = await writeFiles(target, relation, {
        ...session,
        options: request.options,
        format,
        mode,
        partitionBy,
        token: digestLoads(loads),
        waves: request.waves,
      });
      return { skipped, target: uriOf(target), metrics };
    },
  };
}
