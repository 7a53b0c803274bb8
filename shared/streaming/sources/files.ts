import pMap from 'p-map';
import type { Session } from '../../connectors/connector.js';
import { pluginOf } from '../../connectors/plugins/connector.js';
import { fileStreamOptions, splitFileOptions } from '../../connectors/stream-formats.js';
import { digest } from '../../digest.js';
import { SOURCE_COLUMN } from '../../engine/hidden-columns.js';
import { literalList } from '../../engine/quote.js';
import { kept, project, type Relation } from '../../engine/relation.js';
import { StreamingError } from '../../errors.js';
import type { FileFormat } from '../../formats/format.js';
import { readTogether } from '../../formats/read/read-together.js';
import { formatNamed } from '../../formats/registry.js';
import { parseOptions } from '../../options.js';
import { parseDdl } from '../../schema/ddl.js';
import { findColumn } from '../../schema/types.js';
import { findObjects, type Found } from '../../storage/find-objects.js';
import {
  folderPrefix,
  type Location,
  type ObjectInfo,
  STORAGE_CONCURRENCY,
  uriOf,
} from '../../storage/object-store.js';
import { withoutSideFiles } from '../../storage/side-files.js';
import { tableFormatAt } from '../../tables/registry.js';
import { batchLimit, horizonOf, type SourceContext, type StreamSource } from '../source.js';

const DEFAULT_FILES = 1000;
const DEFAULT_BYTES = 256 << 20;

interface FilesOffset {
  /** The size of every file that has been read, by a digest of its name. */
  seen: Record<string, number>;
  /** The batch's files, relative to `base`. */
  base?: string;
  files: string[];
}

/** A read may take its files in any order. The rows keep `SOURCE_COLUMN` only if it is `wanted`. */
function inFileOrder({ sql, columns, rows }: Relation, uris: readonly string[], wanted = false): Relation {
  if (!findColumn(columns, SOURCE_COLUMN)) return { sql, columns, rows };
  const numbered = `SELECT *, row_number() OVER () AS __row FROM (${sql})`;
  return project(
    { sql: `FROM (${numbered}) ORDER BY list_position(${literalList(uris)}, ${SOURCE_COLUMN}), __row`, rows },
    columns.filter(({ name }) => wanted || name !== SOURCE_COLUMN).map(kept),
  );
}

async function formatOf(session: Session, name?: string, path?: string): Promise<FileFormat | undefined> {
  if (name === undefined) return undefined;
  const { plugin } = pluginOf(session.plugins.references, name);
  if (plugin === undefined) return formatNamed(name.toLowerCase());
  return (await import('../../connectors/plugins/file-format.js')).pluginFormat(session, name, plugin, path);
}

async function refuseTable(folder: Location): Promise<void> {
  const table = await tableFormatAt(folder);
  if (!table) return;
  const { title, streamFormat } = table;
  throw new StreamingError(
    `${uriOf(folder)} is a ${title} table, whose files repeat rows after any rewrite.${streamFormat ? ` Read it with format ${streamFormat}.` : ''}`,
    { code: 'STREAM_INVALID', context: { field: 'format', expected: streamFormat, actual: 'file_stream' } },
  );
}

/** New files in a folder, oldest first. As in Spark, a file is known by its name and is read once. */
export async function open(context: SourceContext): Promise<StreamSource<FilesOffset>> {
  const { runtime, read, log } = context;
  const { own, format: options } = splitFileOptions(read.options);
  const settings = parseOptions(fileStreamOptions, own, 'file_stream');
  const location = await runtime.stores.locate(read);
  const { store } = location;
  const listing = horizonOf(context, () => findObjects(location));
  const idOf = (name: string): string => digest(name).slice(0, 22);

  function unseen({ base, objects }: Found, { seen }: FilesOffset): (ObjectInfo & { name: string })[] {
    const named = objects.map((object) => ({ ...object, name: object.key.slice(folderPrefix(base).length) }));
    const fresh = named.filter(({ name, key, size }) => {
      const then = seen[idOf(name)];
      if (then !== undefined && then !== size)
        log.warn(
          `${store.uri(key)} has changed since it was read, and is not read again. Give new content a new name.`,
        );
      // An empty file may be one that is about to be filled.
      return then === undefined && size > 0;
    });
    return fresh.sort((a, b) => a.modified - b.modified);
  }

  return {
    lagUnit: 'file',
    initial: async () => ({ seen: {}, files: [] }),
    describe: ({ seen, files }) => ({ files: Object.keys(seen).length, last: files.at(-1) }),
    lag: async (offset) => unseen(await listing(), offset).length,
    async next(start) {
      const found = await listing();
      const fresh = unseen(found, start);
      let room = batchLimit(context, settings.maxBytesPerTrigger, DEFAULT_BYTES);
      const taken = fresh
        .slice(0, batchLimit(context, settings.maxFilesPerTrigger, DEFAULT_FILES))
        .filter(({ size }, at) => (room -= size) >= 0 || at === 0);
      if (taken.length === 0) return { lag: 0 };
      if (taken.some(({ name }) => name.endsWith('.parquet'))) await refuseTable({ store, key: found.base });
      const seen = {
        ...start.seen,
        ...Object.fromEntries(taken.map(({ name, size }) => [idOf(name), size])),
      };
      return {
        end: { seen, base: found.base, files: taken.map(({ name }) => name) },
        lag: fresh.length - taken.length,
      };
    },
    halve(_, { seen, base, files }) {
      if (files.length < 2) return undefined;
      const half = Math.ceil(files.length / 2);
      const later = new Set(files.slice(half).map(idOf));
      const kept = Object.entries(seen).filter(([id]) => !later.has(id));
      return { seen: Object.fromEntries(kept), base, files: files.slice(0, half) };
    },
    async read(session, { start, end: { base = '', files }, tagSource, ...extras }) {
      // A file is taken as it is now, so that one which failed its batch can be fixed.
      const present = async (name: string): Promise<ObjectInfo[]> => {
        const key = folderPrefix(base) + name;
        const object = await store.head(key);
        if (object) return [object];
        const file = store.uri(key);
        if (!settings.ignoreMissingFiles)
          throw new StreamingError(
            `${file} is gone, but its batch is not done. Put it back, or set the option "ignoreMissingFiles: true".`,
            { code: 'STREAM_DATA_LOSS', context: { file } },
          );
        log.warn(`${file} is gone, so it is not read.`);
        return [];
      };
      const found = (await pMap(files, present, { concurrency: STORAGE_CONCURRENCY })).flat();
      const objects = await withoutSideFiles(store, location.key, found, log);
      const schema = read.schema === undefined ? undefined : parseDdl(read.schema);
      const format = await formatOf(session, settings.file_format, read.path);
      const request = { ...session, ...extras, options, format, schema };
      const sorts = context.inOrder && objects.length > 1;
      const { relation, spellings } = await readTogether(
        { store, base, objects },
        { ...request, tagSource: sorts || tagSource },
      );
      if (!relation) return null;
      const uris = objects.map(({ key }) => store.uri(key));
      return { ...(sorts ? inFileOrder(relation, uris, tagSource) : relation), spellings };
    },
  };
}
