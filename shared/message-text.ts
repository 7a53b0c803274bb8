import { closest, distance } from 'fastest-levenshtein';

/** ` Did you mean "x"?` when one of `choices` is near, else the list of choices. */
export function suggestion(word: string, choices: readonly string[]): string {
  if (choices.length === 0) return '';
  const nearest = closest(word, [...choices]);
  if (distance(word.toLowerCase(), nearest.toLowerCase()) <= Math.max(2, word.length / 2.5)) {
    return ` Did you mean "${nearest}"?`;
  }
  const shown = choices.slice(0, 30).join(', ');
  return ` Choose from: ${shown}${choices.length > 30 ? ', ...' : ''}.`;
}

/** `1 row`, `1,200 rows`. */
export function counted(count: number, noun: string): string {
  // Not toLocaleString: its first call loads locale data, which shows in a cold start.
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ',')} ${noun}${count === 1 ? '' : 's'}`;
}

/** A user's value for a message: quoted, on one line and not too long. */
export function quoted(value: string): string {
  return JSON.stringify(value.length > 80 ? `${value.slice(0, 77)}...` : value);
}

/**
 * Text that a terminal shows and does not obey. Control characters, and those that reorder text, become escapes such
 * as `\u001b`. Line breaks and tabs stay. In JSON text, the escapes mean the same values.
 */
export function printable(text: string): string {
  return text.replace(/(?![\n\t])[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, (character) =>
    character === '\r' ? '\\r' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The same, on one line. */
export function printableLine(text: string): string {
  return printable(text).replaceAll('\n', '\\n').replaceAll('\t', '\\t');
}

/** `950 B`, `1.2 GB`. */
export function sized(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${Number((bytes / 1000 ** power).toFixed(1))} ${['B', 'KB', 'MB', 'GB', 'TB'][power]}`;
}

/** `85 ms`, `2.4 s`, `3 min 5 s`. */
export function timed(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  return ms < 60_000
    ? `${(ms / 1000).toFixed(1)} s`
    : `${Math.floor(ms / 60_000)} min ${Math.floor(ms / 1000) % 60} s`;
}

/** A word of a command that a shell takes as it is. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;
}
