import { UnsupportedFormatError } from '../../errors.js';
import type { SourceFile } from '../format.js';
import { readHead } from '../gzip.js';
import { FILE_FORMATS, formatOfName } from '../registry.js';
import { type Wrapper, foreignWrapper, wrapperOfContent, wrapperOfName } from './wrappers.js';

/** A fetched file, or one that came out of it. */
export interface NamedFile extends SourceFile {
  /** Its name, without the endings of the wrappers that are already off. */
  name: string;
  /** Set on what came out of a zip or a tar: the member's path, through any archives within the archive. */
  member?: string;
  /** It is a zip whose parts show it to be one document. */
  isWorkbook?: boolean;
}

/** Whether a file that is named as a wrapper, and does not start as one, is plain data all the same. */
function looksPlain(head: Buffer, claimed: Wrapper): boolean {
  if (head.length === 0) return claimed === 'gzip';
  const text = head.toString('latin1');
  // What is left of a signature.
  if (text === '\x1f' || /^(PK?|BZ?|BZh.*|\(\xb5?\/?|\xfd7?z?X?Z?)$/s.test(text)) return false;
  const isBinary = head.some((byte) => byte < 9) && !/^(\xff\xfe|\xfe\xff)/.test(text);
  return !isBinary || FILE_FORMATS.some((format) => format.name !== 'csv' && format.sniff(head));
}

/**
 * The wrapper to take off a file. Content decides, since a download may be unpacked on its way and keep its name.
 * The name decides for what is no plain data either, so that a damaged start is reported as that.
 */
export async function wrapperOf(
  { path, uri, name }: NamedFile,
  gzipOnly: boolean,
): Promise<Wrapper | undefined> {
  const head = await readHead(path, 512);
  const wrapper = wrapperOfContent(head);
  if (gzipOnly) return wrapper === 'gzip' ? wrapper : undefined;
  const isNamedWorkbook = !wrapperOfName(name) && formatOfName(name)?.name === 'xlsx';
  if (wrapper) return wrapper === 'zip' && isNamedWorkbook ? undefined : wrapper;
  const foreign = foreignWrapper(head);
  if (foreign)
    throw new UnsupportedFormatError(
      `${uri} is packed with ${foreign}, which is not read. Upload it as zip, gzip or zstd, or uncompressed.`,
      { context: { file: uri } },
    );
  const claimed = wrapperOfName(name);
  return claimed && !looksPlain(head, claimed) ? claimed : undefined;
}
