import { blockCommentEnd, refuseSql, scanTokens, type Token, type TokenPatterns } from '../sql/tokens.js';
import type { Syntax } from './registry.js';

function patternsOf(syntax: Syntax): TokenPatterns {
  const { backslashes, dollarQuotes, alternativeQuotes, backticks, brackets } = syntax;
  const patterns: [boolean | undefined, Token['kind'], RegExp][] = [
    [true, 'blank', /\s+/y],
    [dollarQuotes, 'string', /[eE]'(?:[^'\\]|\\[^]|'')*'|(\$(?:[A-Za-z_]\w*)?\$)[^]*?\1/y],
    [alternativeQuotes, 'string', /n?q'(?:\[[^]*?\]|\{[^]*?\}|\([^]*?\)|<[^]*?>|([^[{(<\s])[^]*?\1)'/iy],
    [true, 'string', backslashes ? /'(?:[^'\\]|\\[^]|'')*'/y : /'(?:[^']|'')*'/y],
    [true, 'name', /"(?:[^"]|"")*"/y],
    [backticks, 'name', /`(?:[^`]|``)*`/y],
    [brackets, 'name', /\[(?:[^\]]|\]\])*\]/y],
    [true, 'param', /\$[A-Za-z_]\w*/y],
    // A number ends where its digits do: some databases read `1into` as two words.
    [true, 'word', /\d+(?:\.\d*)?(?:e[+-]?\d+)?|[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/iy],
  ];
  return patterns.flatMap(([applies, kind, pattern]) => (applies ? [[kind, pattern]] : []));
}

/** The length of the comment that `rest` starts with, or 0. */
function commentLength(rest: string, { lineComment = /^--/, nestedComments }: Syntax): number {
  if (lineComment.test(rest)) return rest.search(/[\r\n]|$/);
  if (!rest.startsWith('/*')) return 0;
  if (/^\/\*M?!/.test(rest)) refuseSql('Comments that the database runs (/*! … */) are not allowed.');
  if (nestedComments) return blockCommentEnd(rest, 0);
  const end = rest.indexOf('*/', 2);
  return end < 0 ? refuseSql('A comment in the SQL is never closed.') : end + 2;
}

function checkToken({ kind, text }: Token, syntax: Syntax): void {
  if (kind === 'symbol' && (text === "'" || text === '"' || (text === '`' && syntax.backticks)))
    refuseSql(`A quote (${text}) in the SQL is never closed.`);
  // Where such a string ends depends on the server's settings.
  const quoted = kind === 'name' || (kind === 'string' && text.startsWith("'"));
  if (syntax.backslashes && quoted && text.replaceAll('\\\\', '').includes(`\\${text.charAt(0)}`))
    refuseSql('Write a quote inside quotes by doubling it, not with a backslash.');
}

/**
 * Splits SQL as a database would. Comments become a space, so that the database is sent only what the guard
 * has seen; optimizer hints stay. Final semicolons go.
 */
export function databaseTokens(sql: string, syntax: Syntax): Token[] {
  const commentEnd = (at: number): number => at + commentLength(sql.slice(at), syntax);
  return scanTokens(sql, patternsOf(syntax), commentEnd, (token) => {
    checkToken(token, syntax);
    const isComment = token.kind === 'blank' && /\S/.test(token.text);
    return isComment && !/^\/\*\+[\w\s(),.@=]*\*\/$/.test(token.text) ? { kind: 'blank', text: ' ' } : token;
  });
}

export function significant(tokens: readonly Token[]): Token[] {
  return tokens.filter((token) => token.kind !== 'blank');
}

/** How many brackets are open around each token. A bracket itself counts as outside. */
export function depths(tokens: readonly Token[]): number[] {
  let depth = 0;
  const all = tokens.map(({ text }) => {
    if (text === ')' || text === ']') depth--;
    if (depth < 0) refuseSql('The SQL closes a bracket that it never opened.');
    return text === '(' || text === '[' ? depth++ : depth;
  });
  return depth > 0 ? refuseSql('A bracket in the SQL is never closed.') : all;
}

/** The pieces between separators that stand outside all brackets. Empty pieces are dropped. */
export function splitAt(tokens: readonly Token[], separator: string): Token[][] {
  const depth = depths(tokens);
  const pieces: Token[][] = [[]];
  tokens.forEach((token, at) => {
    if (token.text === separator && depth[at] === 0) pieces.push([]);
    else pieces.at(-1)?.push(token);
  });
  return pieces.filter((piece) => significant(piece).length > 0);
}
