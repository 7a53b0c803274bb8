import { identifier } from '../engine/quote.js';
import { ConfigurationError } from '../errors.js';
import { quoted } from '../message-text.js';

export interface Token {
  kind: 'blank' | 'string' | 'name' | 'word' | 'param' | 'symbol';
  text: string;
}

/** Sticky patterns, in the order in which they are tried. */
export type TokenPatterns = readonly (readonly [Token['kind'], RegExp])[];

const PATTERNS: TokenPatterns = [
  ['blank', /\s+|--[^\r\n]*/y],
  ['string', /[eE]'(?:[^'\\]|\\[^]|'')*'|'(?:[^']|'')*'|(\$(?:[A-Za-z_]\w*)?\$)[^]*?\1/y],
  ['name', /"(?:[^"]|"")*"|`(?:[^`]|``)*`/y],
  ['param', /\$[A-Za-z_]\w*/y],
  ['word', /[\w\u0080-\uffff][\w$\u0080-\uffff]*/y],
  ['symbol', /<=>/y],
];

export function refuseSql(reason: string): never {
  throw new ConfigurationError(reason, { code: 'SQL_REFUSED' });
}

/** Block comments nest, as in the engine's parser. */
export function blockCommentEnd(sql: string, start: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = start;
  let depth = 0;
  for (let mark = marks.exec(sql); mark; mark = marks.exec(sql)) {
    depth += mark[0] === '/*' ? 1 : -1;
    if (depth === 0) return marks.lastIndex;
  }
  return refuseSql('A comment in the SQL is never closed.');
}

function matchAt(sql: string, at: number, patterns: TokenPatterns): Token {
  for (const [kind, pattern] of patterns) {
    pattern.lastIndex = at;
    const text = pattern.exec(sql)?.[0];
    if (text) return { kind, text };
  }
  return { kind: 'symbol', text: sql.charAt(at) };
}

/**
 * Splits SQL of any dialect into tokens, and drops final semicolons. `commentEnd` says where a comment that starts at
 * a position ends, or gives that position if none starts there. A comment is a blank, and a character that no pattern
 * matches is a symbol. `accept` checks each token, and may respell it.
 */
export function scanTokens(
  sql: string,
  patterns: TokenPatterns,
  commentEnd: (at: number) => number,
  accept: (token: Token) => Token,
): Token[] {
  if (sql.includes('\0')) refuseSql('The SQL has a NUL character.');
  const tokens: Token[] = [];
  for (let at = 0; at < sql.length;) {
    const comment = sql.slice(at, commentEnd(at));
    const token: Token = comment ? { kind: 'blank', text: comment } : matchAt(sql, at, patterns);
    at += token.text.length;
    tokens.push(accept(token));
  }
  while (tokens.at(-1)?.kind === 'blank' || tokens.at(-1)?.text === ';') tokens.pop();
  return tokens;
}

function respell({ kind, text }: Token): Token {
  // The engine would read 0x44 as `0 AS x44`.
  if (kind === 'word' && /^0x[0-9a-f]/i.test(text))
    refuseSql(
      `Hexadecimal literals such as ${quoted(text)} are not allowed. Write the value as text or a number.`,
    );
  if (kind === 'blank') return { kind, text: text.includes('\n') ? '\n' : ' ' };
  if (text === '<=>') return { kind, text: ' IS NOT DISTINCT FROM ' };
  if (kind === 'name' && text.startsWith('`'))
    return { kind, text: identifier(text.slice(1, -1).replaceAll('``', '`')) };
  return { kind, text };
}

/** Spark's `window(time, '1 hour')` and the column that it makes are a reserved word to the engine. */
function withWindows(tokens: Token[]): Token[] {
  const following = (at: number): string[] =>
    tokens.slice(at + 1, at + 12).flatMap(({ kind, text }) => (kind === 'blank' ? [] : text.toLowerCase()));
  const isWindow = ({ kind, text }: Token): boolean => kind === 'word' && text.toLowerCase() === 'window';
  if (!tokens.some((token, at) => isWindow(token) && following(at)[0] === '(')) return tokens;
  return tokens.map((token, at) => {
    if (!isWindow(token)) return token;
    const [, second, third] = following(at);
    return second === 'as' && third === '(' ? token : { kind: 'name', text: identifier('window') };
  });
}

/**
 * Splits SQL into tokens, and respells what Spark users write and the engine lacks: backtick names and `<=>`.
 * Comments become a space and final semicolons go. This is no guard: the engine's parser judges the result.
 */
export function tokenize(sql: string): Token[] {
  const commentEnd = (at: number): number => (sql.startsWith('/*', at) ? blockCommentEnd(sql, at) : at);
  return withWindows(scanTokens(sql, PATTERNS, commentEnd, respell));
}

export function paramNames(tokens: readonly Token[]): string[] {
  return [...new Set(tokens.filter((token) => token.kind === 'param').map((token) => token.text.slice(1)))];
}

/** The tokens as SQL again, with each `$name` replaced by what `param` gives for it. */
export function joinTokens(tokens: readonly Token[], param = (name: string): string => `$${name}`): string {
  return tokens.map(({ kind, text }) => (kind === 'param' ? param(text.slice(1)) : text)).join('');
}

/** Whether SQL has this name as a word or in quotes, whatever its case. */
export function hasName(sql: string, name: string): boolean {
  const spellings = [name, identifier(name)];
  return (
    sql.toLowerCase().includes(name) &&
    tokenize(sql).some(({ text }) => spellings.includes(text.toLowerCase()))
  );
}
