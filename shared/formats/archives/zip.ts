// Section numbers are those of PKWARE's APPNOTE.TXT.
import { isUtf8 } from 'node:buffer';
import { open } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import yauzl, { type Entry, type ZipFile } from 'yauzl';
import { quoted } from '../../message-text.js';
import { ByteReader, filePieces } from '../binary/byte-reader.js';
import { type Expand, bzip2, xz, zstd } from '../binary/stream-codecs.js';
import { type Content, type Member, UnreadableMember } from './member.js';

/** The methods of 4.4.5 beside "stored" and "deflated", which the library has. */
const METHODS: Record<number, () => Promise<Expand>> = { 12: bzip2, 93: zstd, 95: xz };
const DIRECTORY_ENTRY = 'PK\x01\x02';
const [UNIX, FILE_TYPE, REGULAR] = [3, 0o170000, 0o100000];
/** What `zip` records for a member that it took from its standard input. */
const PIPE = 0o010000;

/** The library's own decoding refuses a whole archive for one name such as `../a.csv`. */
function openZip(path: string): Promise<ZipFile> {
  return yauzl.openPromise(path, { autoClose: false, lazyEntries: true, decodeStrings: false });
}

/** macOS writes UTF-8 without the flag that says so. */
function nameOf({ fileNameRaw, generalPurposeBitFlag, extraFields }: Entry): string {
  const flags = generalPurposeBitFlag | (isUtf8(fileNameRaw) ? 0x800 : 0);
  return yauzl.getFileNameLowLevel(flags, fileNameRaw, extraFields, false);
}

/** Whether a zip is an Office document, and so one file. */
export async function isWorkbook(path: string): Promise<boolean> {
  const zip = await openZip(path);
  try {
    for await (const entry of zip.eachEntry())
      if (/^(\[Content_Types]\.xml|xl\/workbook\.xml)$/i.test(nameOf(entry))) return true;
    return false;
  } finally {
    zip.close();
  }
}

function contentOf(zip: ZipFile, entry: Entry, descriptor: number): Content {
  return async (write) => {
    if (entry.isEncrypted()) throw new UnreadableMember('is encrypted. Upload it without a password');
    let [checksum, size] = [0, 0];
    const checked = (piece: Buffer): void => {
      checksum = crc32(piece, checksum);
      size += piece.length;
      write(piece);
    };
    const method = METHODS[entry.compressionMethod];
    if (method) {
      const { fileDataStart: start } = await zip.readLocalFileHeaderPromise(entry, { minimal: true });
      const stored = new ByteReader(undefined, filePieces(descriptor, start, start + entry.compressedSize));
      await (
        await method()
      )(stored, checked);
    } else if (entry.canDecodeFileData()) {
      for await (const piece of await zip.openReadStreamPromise(entry)) checked(piece);
    } else
      throw new UnreadableMember(
        `is compressed by zip method ${entry.compressionMethod}, which is not read. Zip it with Deflate`,
      );
    if (checksum !== entry.crc32 || size !== entry.uncompressedSize)
      throw new RangeError('it fails its checksum');
  };
}

/** The regular files of a zip. */
export async function* zipMembers(path: string): AsyncIterable<Member> {
  const zip = await openZip(path);
  const handle = await open(path);
  try {
    for await (const entry of zip.eachEntry()) {
      const name = nameOf(entry);
      // A damaged name could hide a member, or make it replace another.
      const { fileName } = await zip.readLocalFileHeaderPromise(entry);
      const [local, listed] = [fileName, entry.fileNameRaw].map((raw) =>
        raw.toString('latin1').replace(/[^\w.-]+/g, '/'),
      );
      if (local !== listed)
        throw new RangeError(`its member ${quoted(name)} has another name in its own header`);
      const type = entry.versionMadeBy >> 8 === UNIX ? (entry.externalFileAttributes >>> 16) & FILE_TYPE : 0;
      if (!name.endsWith('/') && [0, REGULAR, PIPE].includes(type))
        yield { name, content: contentOf(zip, entry, handle.fd) };
    }
    // The library trusts the count of entries, which has no checksum.
    const { buffer } = await handle.read(Buffer.alloc(4), 0, 4, Number(zip.readEntryCursor));
    if (buffer.toString('latin1') === DIRECTORY_ENTRY)
      throw new RangeError('it has more members than it says');
  } finally {
    zip.close();
    await handle.close();
  }
}
