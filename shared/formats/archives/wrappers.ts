// A wrapper is what a file may be packed in: a compressed stream, or an archive of several members.

/** How each starts, in hex, and the endings of its names. A tar has no signature at its start. */
const WRAPPERS = [
  { name: 'gzip', starts: /^1f8b/, endings: ['gz', 'gzip', 'tgz'] },
  { name: 'zstd', starts: /^(28b52ffd|5.2a4d18)/, endings: ['zst', 'zstd', 'tzst'] },
  { name: 'bzip2', starts: /^425a683[1-9](314159265359|177245385090)/, endings: ['bz2', 'tbz', 'tbz2'] },
  { name: 'xz', starts: /^fd377a585a00/, endings: ['xz', 'txz'] },
  { name: 'zip', starts: /^504b(0304|0506|0708)/, endings: ['zip'] },
  { name: 'tar', starts: undefined, endings: ['tar'] },
] as const;

export type Wrapper = (typeof WRAPPERS)[number]['name'];

const ENDING = new RegExp(`\\.(${WRAPPERS.flatMap(({ endings }) => endings).join('|')})$`, 'i');

/** The outermost wrapper that a name announces. */
export function wrapperOfName(name: string): Wrapper | undefined {
  const ending = ENDING.exec(name)?.[1]?.toLowerCase();
  return WRAPPERS.find(({ endings }) => endings.some((each) => each === ending))?.name;
}

/** The name of what is in the outermost wrapper: `a.csv` for `a.csv.gz`, and `a.tar` for `a.tgz`. */
export function innerName(name: string): string {
  return name.replace(ENDING, (ending) => (/^\.t(?!ar)/i.test(ending) ? '.tar' : ''));
}

export function withoutWrappers(name: string): string {
  return ENDING.test(name) ? withoutWrappers(innerName(name)) : name;
}

/** Whether a name announces a zip or a tar, compressed or not. */
export function isArchiveName(name: string): boolean {
  const wrapper = wrapperOfName(name);
  return wrapper === 'zip' || wrapper === 'tar' || (wrapper !== undefined && isArchiveName(innerName(name)));
}

/** A tar header has a magic word or, from before POSIX, only a checksum: the sum of its bytes, with that field as spaces. */
function isTarHeader(head: Buffer): boolean {
  if (/^ustar(\0| {2}\0)/.test(head.toString('latin1', 257, 265))) return true;
  const stated = /^ *([0-7]+)[ \0]+$/.exec(head.toString('latin1', 148, 156))?.[1];
  if (stated === undefined || head.length < 512 || !head.includes(0)) return false;
  const sum = head.subarray(0, 512).reduce((all, byte, at) => all + (at >= 148 && at < 156 ? 32 : byte), 0);
  return sum === parseInt(stated, 8);
}

/** The wrapper that a file's first 512 bytes show. */
export function wrapperOfContent(head: Buffer): Wrapper | undefined {
  const hex = head.toString('hex', 0, 10);
  return WRAPPERS.find(({ starts }) => starts?.test(hex))?.name ?? (isTarHeader(head) ? 'tar' : undefined);
}

/** The name of a kind of packing that is not read, if a file starts as one. */
export function foreignWrapper(head: Buffer): string | undefined {
  const kinds = { '377abcaf271c': '7z', '526172211a07': 'RAR', '04224d18': 'LZ4', '1f9d90': 'compress (.Z)' };
  return Object.entries(kinds).find(([start]) => head.toString('hex', 0, 6).startsWith(start))?.[1];
}
