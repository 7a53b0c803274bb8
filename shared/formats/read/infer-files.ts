// Files that are read in waves get the columns that they would have together, from a pass over them all.
import { stat } from 'node:fs/promises';
import type { Relation } from '../../engine/relation.js';
import { isArchiveName } from '../archives/wrappers.js';
import type { FileFormat, FormatCodec, FormatRead } from '../format.js';
import { formatInside } from '../registry.js';
import { type DecodeRequest, chooseFormat, codecOptions, plainFiles } from './decode.js';
import type { Fetched, FileLoader } from './load.js';
import { type TypedScan, mergeFiles } from './merge-files.js';
import { OuterColumns, type PlainFile, byOuterFile } from './outer-files.js';

/** Files that carry their own types are merged by those alone. */
function inferTyped(codec: FormatCodec): NonNullable<FormatCodec['inferSchema']> {
  return async (request, each) => {
    const scans: TypedScan[] = [];
    let index = 0;
    for await (const file of each()) {
      const at = index++;
      const onColumns: FormatRead['onColumns'] = (_, ...found) => request.onColumns?.(at, ...found);
      const rows = await codec.read({ ...request, files: [file], onColumns });
      if (rows) scans.push({ indexes: [at], scan: '', columns: rows.columns });
    }
    const columns = mergeFiles(scans, { ...request, onColumns: undefined })?.columns;
    return columns && { columns, read: (files) => codec.read({ ...request, files, onColumns: undefined }) };
  };
}

/** The format that all files' names announce. The name of an archive seldom does, so the first one is opened. */
async function announcedFormat<File>(
  { engine, store, files, objectOf, fetchWhole }: FileLoader<File>,
  request: DecodeRequest,
): Promise<FileFormat | undefined> {
  const keyOf = (file: File): string => objectOf(file).key;
  const formats = files
    .filter((file) => !isArchiveName(keyOf(file)))
    .map((file) => formatInside(keyOf(file)));
  const [first] = files;
  if (formats.length > 0 || first === undefined)
    return formats.every((each) => each?.load === formats[0]?.load) ? formats[0] : undefined;
  const mark = engine.scratch.mark();
  const archive = { path: await fetchWhole(first), uri: store.uri(keyOf(first)) };
  const format = await chooseFormat(await plainFiles(archive, 0, request));
  await engine.scratch.discardSince(mark);
  return format;
}

/** `finish` adds what the files' folders and the declared schema say to the rows of some of them. */
export async function schemaInference<File>(
  load: FileLoader<File>,
  given: DecodeRequest,
  finish: (data: Relation | undefined, files: readonly File[]) => Relation | undefined,
): ReturnType<NonNullable<FileLoader<File>['schemaInference']>> {
  const { store, files, objectOf } = load;
  // Each file is opened once in every pass, so a warning would otherwise be repeated.
  const said = new Set<string>();
  const warn = (message: string): void => {
    if (!said.has(message)) given.log.warn(message);
    said.add(message);
  };
  const request = { ...given, log: { ...given.log, warn } };
  const format = request.format ?? (await announcedFormat(load, request));
  if (!format) return 'the names of its files do not show one format, and "format" is not set';
  const options = codecOptions(format, request.options);
  const codec = await format.load();
  const inferSchema = codec.inferSchema ?? (format.typed && inferTyped(codec));
  if (!inferSchema) return `${format.name} files are read all together`;

  const positions = new Map(files.map((file, at) => [file, at]));
  const unpacked = new Map<File, number>();
  /** The plain files, without their paths. An archive's members become known in the first pass. */
  const all: PlainFile[] = [];
  /** For each fetched file, the position in `all` of its first plain file. */
  const starts = new Map<File, number>();
  const unpack = async ({ file, path }: Fetched<File>): Promise<PlainFile[]> => {
    const source = { path, uri: store.uri(objectOf(file).key) };
    const plain = await plainFiles(source, positions.get(file) ?? 0, request);
    if (starts.has(file)) return plain;
    if (!request.format) await chooseFormat(plain, { format, file: all[0] ?? { uri: 'Another file' } });
    starts.set(file, all.length);
    let bytes = 0;
    for (const each of plain) {
      bytes += (await stat(each.path)).size;
      all.push({ ...each, path: '' });
    }
    unpacked.set(file, bytes);
    return plain;
  };
  const outerColumns = new OuterColumns(all, request);
  const hasArchives = files.some((file) => isArchiveName(objectOf(file).key));
  const onColumns = request.onColumns || hasArchives ? outerColumns.add : undefined;
  return async (each) => {
    const inferred = await inferSchema({ ...request, options, onColumns, files: all }, async function* () {
      for await (const fetched of each()) {
        for (const { path, uri } of await unpack(fetched)) yield { path, uri };
      }
    });
    outerColumns.report();
    const columns = finish(inferred && { sql: '', columns: inferred.columns }, files)?.columns;
    return (
      columns && {
        columns,
        unpacked,
        async rowsOf(fetched) {
          const plain: PlainFile[] = [];
          for (const file of fetched) plain.push(...(await unpack(file)));
          const first = (fetched[0] && starts.get(fetched[0].file)) ?? 0;
          const rows = await inferred?.read(
            plain.map(({ path, uri }) => ({ path, uri })),
            first,
          );
          return finish(
            byOuterFile(rows, plain),
            fetched.map(({ file }) => file),
          );
        },
      }
    );
  };
}
