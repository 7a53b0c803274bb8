// From fetched files to rows. A codec reads the members of an archive as files; its caller sees only the archive.
import pMap from 'p-map';
import type { Relation } from '../../engine/relation.js';
import { ReadError } from '../../errors.js';
import { quoted } from '../../message-text.js';
import { parseOptions } from '../../options.js';
import { STORAGE_CONCURRENCY } from '../../storage/object-store.js';
import { membersGlob, splitArchiveOptions } from '../archives/options.js';
import { type NamedFile, wrapperOf } from '../archives/recognise.js';
import type { FileFormat, FormatRead, Options, SourceFile } from '../format.js';
import { readHead } from '../gzip.js';
import { partitionValuesOf } from '../hive.js';
import { FILE_FORMATS, formatInside, formatNamed, formatOfContent } from '../registry.js';
import { OuterColumns, type PlainFile, byOuterFile } from './outer-files.js';

export type DecodeRequest = Omit<FormatRead, 'files'> & { format?: FileFormat };

/** Checks a read's options, and returns those that the format's codec takes. */
export function codecOptions(format: FileFormat, options: Options): Options {
  parseOptions(format.readOptions, options, format.name);
  return FILE_FORMATS.includes(format) ? splitArchiveOptions(options).format : options;
}

async function formatOf({ name, path, uri, isWorkbook }: NamedFile): Promise<FileFormat> {
  return isWorkbook
    ? formatNamed('xlsx')
    : (formatInside(name) ?? formatOfContent(await readHead(path, 4096), uri));
}

/**
 * Archives often hold a README beside their data, and any text would pass for CSV. So unless `members` chooses,
 * all must announce one format, or else have the same ending.
 */
function requireAlike(archive: string, members: readonly NamedFile[]): void {
  const kindOf = ({ name }: NamedFile): unknown => {
    const ending = /\.([a-z]\w*)$/i.exec(name)?.[1]?.toLowerCase();
    return ending === 'txt' ? ending : (formatInside(name)?.load ?? ending);
  };
  const [first] = members;
  const other = first && members.find((each) => kindOf(each) !== kindOf(first));
  if (!other) return;
  const data = members.find(({ name }) => formatInside(name) && !/\.txt$/i.test(name)) ?? first;
  const example = `**/*${/(\.[a-z]\w*)*$/i.exec(data.member ?? '')?.[0]}`;
  throw new ReadError(
    `${archive} has members of different formats: ${quoted(first.member ?? '')} and ${quoted(other.member ?? '')}. Choose with the option "members", such as ${quoted(example)}.`,
    { context: { file: archive } },
  );
}

/** The plain files in a fetched file. */
export async function plainFiles(
  file: SourceFile,
  outer: number,
  request: DecodeRequest,
): Promise<PlainFile[]> {
  const { engine, log, format, options } = request;
  const members = membersGlob(options);
  // A plugin's own format may be a zip or a tar.
  const gzipOnly = format !== undefined && !FILE_FORMATS.includes(format) && members === undefined;
  const named = { ...file, name: file.uri };
  if (!(await wrapperOf(named, gzipOnly))) return [{ ...named, outer }];
  const { unpack } = await import('../archives/unpack.js');
  const found = await unpack(named, { scratch: engine.scratch, log, members, gzipOnly });
  if (members === undefined) requireAlike(file.uri, found);
  const [[folder] = []] = found.flatMap(({ member = '' }) => [...partitionValuesOf(member)]);
  if (folder !== undefined)
    log.warn(
      `${file.uri} has members in ${quoted(`${folder}=`)} folders, which give no column inside an archive. To get it, unpack the archive and read the folder.`,
    );
  return found.map((each) => ({ ...each, outer }));
}

interface Finding {
  format: FileFormat;
  file: Pick<NamedFile, 'uri' | 'member'>;
}

/** The one format that the names or else the content of these files show. It must agree with an `earlier` one. */
export async function chooseFormat(files: readonly NamedFile[], earlier?: Finding): Promise<FileFormat> {
  const formats = new Map<FileFormat['load'], Finding>(earlier && [[earlier.format.load, earlier]]);
  for (const file of files) {
    const format = await formatOf(file);
    formats.set(format.load, { format, file });
  }
  const [one, other] = formats.values();
  if (one && !other) return one.format;
  const how =
    (one?.file.member ?? other?.file.member) === undefined ? 'a glob' : 'the option "members", or a glob';
  throw new ReadError(
    `${one?.file.uri} is ${one?.format.name} but ${other?.file.uri} is ${other?.format.name}. Choose files of one format with ${how}.`,
  );
}

/** Fetched files as one relation, whose `FILE_INDEX` counts them. */
export async function decode(
  fetched: readonly SourceFile[],
  request: DecodeRequest,
): Promise<Relation | undefined> {
  if (fetched.length === 0) return undefined;
  const unpacked = await pMap(fetched, (file, at) => plainFiles(file, at, request), {
    concurrency: STORAGE_CONCURRENCY,
  });
  const files = unpacked.flat();
  const format = request.format ?? (await chooseFormat(files));
  const options = codecOptions(format, request.options);
  const columns = files.some(({ member }) => member !== undefined)
    ? new OuterColumns(files, request)
    : undefined;
  const rows = await (
    await format.load()
  ).read({
    ...request,
    options,
    files: files.map(({ path, uri, ranges }) => ({ path, uri, ranges })),
    onColumns: columns?.add ?? request.onColumns,
  });
  columns?.report();
  return byOuterFile(rows, files);
}
