import * as z from 'zod';
import { keys, parseOptions, text } from '../../options.js';
import type { FileFormat, Options } from '../format.js';
import { isArchiveName, wrapperOfName } from './wrappers.js';

export const archiveOptions = keys({
  /** A glob that chooses among the members of a zip or a tar. By default, all that are not hidden. */
  members: text.refine((glob) => glob !== '', 'expected a glob such as "*.csv"').optional(),
});

/** Any format's files may come in an archive. Its codec never sees the option. */
export function withMembersOption(format: FileFormat): FileFormat {
  const own = format.readOptions;
  if (!(own instanceof z.ZodObject)) return format;
  const { shape, def } = keys({ ...own.shape, ...archiveOptions.shape });
  return { ...format, readOptions: own.clone({ ...own.def, shape, error: def.error }) };
}

/** Divides a read's options into those of archives and those of the files' format. */
export function splitArchiveOptions(options: Options): { own: Options; format: Options } {
  const those = (own: boolean): Options =>
    Object.fromEntries(
      Object.entries(options).filter(([name]) => (name.toLowerCase() === 'members') === own),
    );
  return { own: those(true), format: those(false) };
}

export function membersGlob(options: Options): string | undefined {
  return parseOptions(archiveOptions, splitArchiveOptions(options).own, 'archives').members;
}

/** Whether a read needs more unpacking than Spark does. Hadoop has codecs for gzip, bzip2 and zstd only. */
export function needsUnpacking(name: string, options: Options = {}): boolean {
  return (
    isArchiveName(name) ||
    wrapperOfName(name) === 'xz' ||
    Object.keys(splitArchiveOptions(options).own).length > 0
  );
}
