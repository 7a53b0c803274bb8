// Files that are read in waves get the columns that they would have together, from a pass over them all.
import { stat } from 'node:fs/promises';
import type { Relation } from '../../engine/relation.js';
import { parseOptions } from '../../options.js';
import type { FileFormat, FormatCodec, FormatRead, SourceFile } from '../format.js';
import { gunzipped } from '../gzip.js';
import { formatOfName } from '../registry.js';
import type { Fetched, FileLoader } from './load.js';
import { type TypedScan, mergeFiles } from './merge-files.js';

/** Files that carry their own types are merged by those alone. */
function inferTyped(codec: FormatCodec): NonNullable<FormatCodec['inferSchema']> {
  return async (request, each) => {
    const scans: TypedScan[] = [];
    let index = 0;
    for await (const file of each()) {
      const at = index++;
      const onColumns = (_: number, names: readonly string[]): void => request.onColumns?.(at, names);
      const rows = await codec.read({ ...request, files: [file], onColumns });
      if (rows) scans.push({ indexes: [at], scan: '', columns: rows.columns });
    }
    const columns = mergeFiles(scans, { ...request, onColumns: undefined })?.columns;
    return columns && { columns, read: (files) => codec.read({ ...request, files }) };
  };
}

/** `finish` adds what the files' folders and the declared schema say to the rows of some of them. */
export async function schemaInference<File>(
  { engine, store, files, objectOf }: FileLoader<File>,
  request: Omit<FormatRead, 'files'> & { format?: FileFormat },
  finish: (data: Relation | undefined, files: readonly File[]) => Relation | undefined,
): ReturnType<NonNullable<FileLoader<File>['schemaInference']>> {
  const formats = files.map((file) => request.format ?? formatOfName(objectOf(file).key));
  const [format] = formats;
  if (!format || formats.some((each) => each?.load !== format.load))
    return 'the names of its files do not show one format, and "format" is not set';
  parseOptions(format.readOptions, request.options, format.name);
  const codec = await format.load();
  const inferSchema = codec.inferSchema ?? (format.typed && inferTyped(codec));
  if (!inferSchema) return `${format.name} files are read all together`;

  const uriOf = (file: File): string => store.uri(objectOf(file).key);
  const unpacked = new Map<File, number>();
  const unpack = async ({ file, path }: Fetched<File>): Promise<SourceFile> => {
    const plain = await gunzipped(engine.scratch, { path, uri: uriOf(file) });
    unpacked.set(file, (await stat(plain.path)).size);
    return plain;
  };
  // Each file is opened once in every pass, so a warning would otherwise be repeated.
  const said = new Set<string>();
  const warn = (message: string): void => {
    if (!said.has(message)) request.log.warn(message);
    said.add(message);
  };
  const all = files.map((file) => ({ path: '', uri: uriOf(file) }));
  return async (each) => {
    const inferred = await inferSchema(
      { ...request, log: { ...request.log, warn }, files: all },
      async function* () {
        for await (const fetched of each()) yield await unpack(fetched);
      },
    );
    const columns = finish(inferred && { sql: '', columns: inferred.columns }, files)?.columns;
    return (
      columns && {
        columns,
        unpacked,
        async rowsOf(fetched) {
          const own = fetched.map(({ file }) => file);
          const sources: SourceFile[] = [];
          for (const file of fetched) sources.push(await unpack(file));
          return finish(
            await inferred?.read(
              sources,
              files.findIndex((file) => file === own[0]),
            ),
            own,
          );
        },
      }
    );
  };
}
