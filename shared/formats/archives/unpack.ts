// Takes a fetched file out of its wrappers, into scratch files whose names are ours.
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import type { Scratch } from '../../engine/scratch.js';
import { LakestepError, ReadError, UnsupportedFormatError, messageOf } from '../../errors.js';
import type { Logger } from '../../log.js';
import { counted } from '../../message-text.js';
import { ByteReader, filePieces } from '../binary/byte-reader.js';
import type { SourceFile } from '../format.js';
import { gunzip, requireModestExpansion } from '../gzip.js';
import type { MemberChoice } from './choice.js';
import { type Content, UnreadableMember } from './member.js';
import { type NamedFile, wrapperOf } from './recognise.js';
import { type Wrapper, innerName } from './wrappers.js';

/** A file can be made to contain itself. */
const MAX_WRAPPERS = 8;
const MAX_MEMBERS = 10_000;

/** What a decoder threw, as a fault of its file. A fault of the machine, such as a full disk, stays as it is. */
function damaged(uri: string, wrapper: Wrapper, cause: unknown): unknown {
  if (cause instanceof LakestepError || (cause instanceof Error && 'syscall' in cause)) return cause;
  const context = { file: uri };
  if (cause instanceof UnreadableMember)
    return new UnsupportedFormatError(`${uri} ${cause.message}.`, { context });
  const [reason = '', advice] = messageOf(cause).replace(/\.$/, '').split('; compress it ');
  return advice
    ? new UnsupportedFormatError(`${uri} cannot be read (${wrapper}: ${reason}). Compress it ${advice}.`, {
        context,
      })
    : new ReadError(`${uri} is cut off or damaged (${wrapper}: ${reason}). Upload it again.`, {
        code: 'FILE_MALFORMED',
        cause,
        context,
      });
}

function decompressed(path: string, wrapper: Exclude<Wrapper, 'zip' | 'tar'>): Content {
  if (wrapper === 'gzip') return (write) => gunzip(path, write);
  return async (write) => {
    const expand = await (await import('../binary/stream-codecs.js'))[wrapper]();
    const handle = await open(path);
    try {
      const input = new ByteReader(undefined, filePieces(handle.fd, 0, Infinity));
      if (input.done) throw new RangeError('it has no bytes at all');
      await expand(input, write);
    } finally {
      await handle.close();
    }
  };
}

/** The work on one fetched file. Its limits hold for all that is in that file together. */
class Unpacking {
  private expanded = 0;
  private members = 0;

  constructor(
    private readonly scratch: Scratch,
    private readonly outer: SourceFile & { size: number },
    private readonly gzipOnly: boolean,
    private readonly choice: () => Promise<MemberChoice>,
  ) {}

  async filesIn(file: NamedFile, depth: number): Promise<NamedFile[]> {
    const wrapper = await wrapperOf(file, this.gzipOnly);
    if (!wrapper) return [file];
    if (depth === MAX_WRAPPERS)
      throw this.overLimit(`has over ${MAX_WRAPPERS} wrappers inside one another. Upload it uncompressed`);
    let inner: NamedFile[];
    try {
      if (wrapper === 'zip' && (await (await import('./zip.js')).isWorkbook(file.path)))
        return [{ ...file, isWorkbook: true }];
      inner =
        wrapper === 'zip' || wrapper === 'tar'
          ? await this.membersOf(file, wrapper)
          : [
              {
                ...file,
                name: innerName(file.name),
                path: await this.save(file, decompressed(file.path, wrapper)),
              },
            ];
    } catch (cause) {
      throw damaged(file.uri, wrapper, cause);
    }
    if (depth > 0) await this.scratch.discard(file.path);
    const found: NamedFile[] = [];
    for (const each of inner) found.push(...(await this.filesIn(each, depth + 1)));
    return found;
  }

  /** In the order of their names, as the files of a folder are. */
  private async membersOf(archive: NamedFile, wrapper: 'zip' | 'tar'): Promise<NamedFile[]> {
    const choice = await this.choice();
    const list =
      wrapper === 'zip' ? (await import('./zip.js')).zipMembers : (await import('./tar.js')).tarMembers;
    const taken = new Map<string, NamedFile>();
    for await (const { name: stored, content } of list(archive.path)) {
      const member = choice.take(archive, stored);
      if (!member) continue;
      if (++this.members > MAX_MEMBERS)
        throw this.overLimit(
          `has over ${counted(MAX_MEMBERS, 'member')}. Choose fewer with the option "members"`,
        );
      // A tar is no smaller than its members, and its own bytes are counted if it was compressed.
      const path = await this.save(member, content, wrapper === 'zip').catch((cause: unknown) =>
        Promise.reject(damaged(member.uri, wrapper, cause)),
      );
      if (taken.has(member.name)) choice.noteRepeat(member.uri);
      taken.set(member.name, { ...member, path });
    }
    return [...taken.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** Writes are synchronous, so a decoder is never ahead of the disk. */
  private async save({ uri }: { uri: string }, content: Content, expands = true): Promise<string> {
    const path = this.scratch.path('', uri);
    const descriptor = openSync(path, 'wx');
    try {
      await content((piece) => {
        if (expands) requireModestExpansion(this.outer, this.outer.size, (this.expanded += piece.length));
        writeFileSync(descriptor, piece);
      });
    } finally {
      closeSync(descriptor);
    }
    return path;
  }

  private overLimit(fault: string): ReadError {
    const { uri } = this.outer;
    return new ReadError(`${uri} ${fault}.`, { code: 'LIMIT_EXCEEDED', context: { file: uri } });
  }
}

export interface UnpackSettings {
  scratch: Scratch;
  log: Logger;
  /** The option `members`. */
  members: string | undefined;
  /** Leaves every other wrapper as it is. */
  gzipOnly: boolean;
}

/** The plain files in a fetched file: one, unless it is an archive. */
export async function unpack(file: NamedFile, settings: UnpackSettings): Promise<NamedFile[]> {
  const { scratch, log, members, gzipOnly } = settings;
  let choice: MemberChoice | undefined;
  const unpacking = new Unpacking(
    scratch,
    { ...file, size: (await stat(file.path)).size },
    gzipOnly,
    async () => (choice ??= new (await import('./choice.js')).MemberChoice(file.uri, members, log)),
  );
  const found = await unpacking.filesIn(file, 0);
  if (choice && found.length === 0) throw choice.nothingTaken();
  return found;
}
