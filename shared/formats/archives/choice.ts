import picomatch from 'picomatch';
import { ReadError } from '../../errors.js';
import type { Logger } from '../../log.js';
import { quoted } from '../../message-text.js';
import { isHiddenPath } from '../../storage/find-objects.js';
import type { NamedFile } from './recognise.js';
import { isArchiveName } from './wrappers.js';

const NAMES_SHOWN = 10;

/** A path within an archive, without the parts that say nothing of the member, such as `./`. */
function tidied(path: string): string {
  return path
    .split('/')
    .filter((part) => !['', '.', '..'].includes(part))
    .join('/');
}

/** Decides which members of one fetched file are read. */
export class MemberChoice {
  private readonly matches: (path: string) => boolean;
  /** The first that were passed over, for a message. */
  private readonly others: string[] = [];

  constructor(
    private readonly uri: string,
    private readonly glob: string | undefined,
    private readonly log: Logger,
  ) {
    const pattern = tidied(glob ?? '') || '**';
    // As in a read's path, a pattern that matches a folder takes all that is in it.
    this.matches = picomatch([pattern, `${pattern}/**`], { noextglob: true, nonegate: true });
  }

  /** The member's names if it is to be read. An archive within an archive counts as a folder. */
  take(archive: NamedFile, stored: string): Omit<NamedFile, 'path'> | undefined {
    const name = tidied(stored);
    const member = archive.member === undefined ? name : `${archive.member}/${name}`;
    if (member !== this.glob) {
      if (isHiddenPath(name)) return undefined;
      if (this.glob !== undefined && !this.matches(member) && !isArchiveName(name)) {
        if (this.others.length <= NAMES_SHOWN) this.others.push(member);
        return undefined;
      }
    }
    return { name, member, uri: `${archive.uri}!/${JSON.stringify(name).slice(1, -1)}` };
  }

  noteRepeat(uri: string): void {
    this.log.warn(
      `${uri} is in its archive more than once. Only the last is read, as unpacking would leave it. To read each, give them different names.`,
    );
  }

  nothingTaken(): ReadError {
    const { uri, glob, others } = this;
    const context = { file: uri };
    if (glob === undefined || others.length === 0)
      return new ReadError(
        `${uri} holds no files but folders, links and hidden ones, whose names start with "." or "_". To read a hidden one, give its whole name in the option "members".`,
        { code: 'FILE_EMPTY', context },
      );
    const shown = others.slice(0, NAMES_SHOWN).map(quoted).join(', ');
    return new ReadError(
      `No member of ${uri} matches ${quoted(glob)}. It has ${shown}${others.length > NAMES_SHOWN ? ' and more' : ''}. Change the option "members"; "**/" stands for any folders.`,
      { context },
    );
  }
}
