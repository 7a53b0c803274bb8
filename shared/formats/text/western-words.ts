// Any bytes decode as Windows-1252, but text in another code page then has words that no Western language has.
import { isAscii } from 'node:buffer';

/** The letters beyond ASCII of French, Spanish, Portuguese, Italian, Catalan, Dutch, German, the Nordic languages and Estonian. */
const ALPHABETS = [
  'àâæçéèêëîïôùûüÿ\x9c',
  'áéíóúñü',
  'áàâãçéêíóôõúü',
  'àèéìíòóù',
  'àçèéíïòóúü',
  'áéèëíïóöúü',
  'äöüßé',
  'åäöéü',
  'æøåéóòôè',
  'áæðéíóöúýþ',
  'áæðíóúýø',
  'äõöü\x9a\x9e',
].map((letters) => new RegExp(`^[a-z${letters}]+$`));
/** Letters of other code pages that are signs here, and letters in places where no Western language has them. */
const FOREIGN =
  /[a-z\xdf-\xff][£¥§©ª¯±³µ¶¹º»¼¾¿][a-z\xdf-\xff]|(?:^|[a-z])[£¥¯³¹¼¾][a-z\xdf-\xff]{2}|[a-z]{3}[£¥¿¾]|[\x83\x86-\x89\x8f][^\d]|ì[a-z]|ø[áíéý]|[a-z]{3}iæ$|^[^aeiouy]*ù[a-z]|^è[aeiouí]|ý.*ý|[a-z]þ[aeiou]*$/;
const WORD = /[a-z\x83\x86-\x8a\x8c\x8e\x9a\x9c\x9e\x9f£¥ª¯³µ¹º¼¾¿\xc0-\xd6\xd8-\xf6\xf8-\xff]+/gi;
/** Names from everywhere turn up in Western text too, so a few such words prove nothing. */
const MOST_FOREIGN = 0.15;
/** Enough to judge by. */
const MOST_WORDS = 5000;

/** Counts the different words with bytes beyond ASCII, and those among them that are not Western. */
export class WesternWords {
  private readonly seen = new Set<string>();
  private foreign = 0;

  get arePlausible(): boolean {
    return this.foreign <= this.seen.size * MOST_FOREIGN;
  }

  add(bytes: Buffer): void {
    if (this.seen.size >= MOST_WORDS || isAscii(bytes)) return;
    for (const found of bytes.toString('latin1').match(WORD) ?? []) {
      if (!/[\x80-\xff]/.test(found) || this.seen.has(found)) continue;
      this.seen.add(found);
      // Windows-1252 has three capitals where Latin-1 has none.
      const word = found
        .toLowerCase()
        .replace(/[\x8a\x8c\x8e]/g, (capital) => String.fromCharCode(capital.charCodeAt(0) + 16));
      const letters = word.replace(/[^a-z\x9a\x9c\x9e\xdf-\xff]/g, '');
      const isWestern =
        letters.replace(/[a-z]/g, '').length < 2 || ALPHABETS.some((alphabet) => alphabet.test(letters));
      if (!isWestern || FOREIGN.test(word)) this.foreign++;
    }
  }
}
