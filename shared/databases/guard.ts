// The first of three walls around users' SQL. The second is that it only ever runs as a subquery or a
// condition, where the database's own parser takes nothing but a read; the third is the read-only transaction.
import { quoted } from '../message-text.js';
import { type Token, joinTokens, refuseSql } from '../sql/tokens.js';
import type { Syntax } from './registry.js';
import { databaseTokens, depths, significant, splitAt } from './tokens.js';

const WRITES = new Set(['INSERT', 'UPDATE', 'DELETE', 'INTO', 'DROP', 'ALTER', 'CREATE', 'GRANT', 'REVOKE']);

/** Functions whose effects a read-only transaction does not stop, or that reach files and other servers. */
const ESCAPES =
  /^(PG_(TERMINATE_BACKEND|CANCEL_BACKEND|RELOAD_CONF|ROTATE_LOGFILE|SWITCH_WAL|PROMOTE|NOTIFY|READ_\w*FILE|LS_\w+|STAT_RESET\w*|\w*ADVISORY\w*|(CREATE|DROP|COPY|BACKUP|REPLICATION|WAL_REPLAY|FILE)_\w+|LOGICAL_(EMIT|SLOT_GET)\w+)|SET_CONFIG|NEXTVAL|SETVAL|DBLINK\w*|LO_(IMPORT|EXPORT|UNLINK|CREATE?|PUT|FROM_BYTEA)|QUERY_TO_XML\w*|LOAD_FILE|GET_LOCK|LOAD_EXTENSION|READFILE|WRITEFILE|OPEN(ROWSET|QUERY|DATASOURCE)|SYSTEM\$\w+|FILE|URL|S3|REMOTE(SECURE)?|EXECUTABLE)$/;
const ESCAPING_PACKAGES = /^(UTL_(FILE|HTTP|TCP|SMTP)|DBMS_(SQL|XMLGEN|XMLQUERY|LOCK|PIPE|SCHEDULER|JOB))$/;

/** Settings that outlast the session, lift its read-only state, change the wire format or cut a result short. */
const UNSAFE_SETTING =
  /^(GLOBAL|PERSIST(_ONLY)?|PASSWORD|STATEMENT|WRITE|\w*READ_?ONLY|AUTOCOMMIT|NAMES|CHARSET|CHARACTER(_SET_\w+)?|CLIENT_ENCODING|STANDARD_CONFORMING_STRINGS|QUOTED_IDENTIFIER|ROWCOUNT|TEXTSIZE|FMTONLY|NOEXEC|PARSEONLY|SHOWPLAN_\w+|SQL_SELECT_LIMIT|LIMIT|OFFSET|\w*OVERFLOW_MODE|ROWS_PER_RESULTSET)$/;

/** SQL Server needs no semicolon between statements, so a setting may hold none of the words that start one. */
const STATEMENTS =
  /^(SELECT|INSERT|UPDATE|DELETE|MERGE|DROP|ALTER|CREATE|TRUNCATE|GRANT|REVOKE|DENY|EXEC(UTE)?|CALL|BEGIN|COMMIT|ROLLBACK|DECLARE|BACKUP|RESTORE|KILL|SHUTDOWN|DBCC|RECONFIGURE|CHECKPOINT|DISABLE|ENABLE|WRITETEXT|UPDATETEXT|WAITFOR)$/;

/** A word or a quoted name in upper case; any other token as it is. */
function spelling({ kind, text }: Token): string {
  return kind === 'string' ? text : (kind === 'name' ? text.slice(1, -1) : text).toUpperCase();
}

function checkReads(tokens: readonly Token[]): void {
  depths(tokens);
  significant(tokens).forEach((token, at, all) => {
    const [word, before, after] = [spelling(token), all[at - 1]?.text, all[at + 1]?.text];
    if (token.text === ';') refuseSql('Only one SELECT or WITH query is allowed.');
    // MySQL has a string function INSERT().
    const isCall = word === 'INSERT' && after === '(';
    if (token.kind === 'word' && WRITES.has(word) && before !== '.' && !isCall)
      refuseSql(`${word} is not allowed: a database is only read. If it is a column's name, quote it.`);
    if ((after === '(' && ESCAPES.test(word)) || (after === '.' && ESCAPING_PACKAGES.test(word)))
      refuseSql(`${word.toLowerCase()} is not allowed: it does more than read the database.`);
    if (token.text === '$' && /^\d/.test(after ?? ''))
      refuseSql('Parameters need names: write $name, not $1.');
  });
}

/** Users' SQL that passed the guard, parameters still open: `${head}SELECT … FROM ${from}`. */
export interface GuardedTable {
  head: Token[];
  from: Token[];
}

function subquery(tokens: Token[], alias: string, syntax: Syntax): GuardedTable {
  checkReads(tokens);
  const first =
    tokens.find((token) => token.kind !== 'blank' && token.text !== '(')?.text.toUpperCase() ?? '';
  if (!['SELECT', 'WITH', 'VALUES', 'TABLE'].includes(first))
    refuseSql('Only one SELECT or WITH query is allowed.');
  const depth = depths(tokens);
  const isBody = (token: Token, at: number): boolean =>
    depth[at] === 0 && token.text.toUpperCase() === 'SELECT';
  const start = syntax.leadingWith && first === 'WITH' ? Math.max(0, tokens.findIndex(isBody)) : 0;
  return {
    head: tokens.slice(0, start),
    // Oracle takes no AS before a table's alias; no database needs one.
    from: [{ kind: 'symbol', text: '(' }, ...tokens.slice(start), { kind: 'symbol', text: `) ${alias}` }],
  };
}

export function guardQuery(sql: string, syntax: Syntax): GuardedTable {
  return subquery(databaseTokens(sql, syntax), 'lakestep_source', syntax);
}

/** A table's name, as the database spells it, or `(SELECT …) AS alias`. */
export function guardTable(dbtable: string, syntax: Syntax): GuardedTable {
  const tokens = databaseTokens(dbtable.trim(), syntax);
  const shapeOf = (part: Token[]): string =>
    part.map(({ kind, text }) => (kind === 'word' || kind === 'name' ? '\0' : text)).join('');
  if (/^\0+(\.{1,2}\0+)*$/.test(shapeOf(tokens))) return { head: [], from: tokens };
  const end = depths(tokens).indexOf(0, 1);
  const rest = significant(tokens.slice(end + 1));
  const alias = rest.slice(rest[0]?.text.toUpperCase() === 'AS' ? 1 : 0);
  if (tokens[0]?.text === '(' && /^(\0(\(\0(,\0)*\))?)?$/.test(shapeOf(alias)))
    return subquery(tokens.slice(1, end), joinTokens(alias) || 'lakestep_source', syntax);
  return refuseSql(
    `"dbtable" must be a table or (SELECT …) AS alias, not ${quoted(dbtable)}. Quote an unusual name as the database does, or use "query".`,
  );
}

/** One condition a partition. In a single text, commas outside brackets and quotes divide them. */
export function guardPredicates(predicates: string | readonly string[], syntax: Syntax): Token[][] {
  const all =
    typeof predicates === 'string'
      ? splitAt(databaseTokens(predicates, syntax), ',')
      : predicates.map((each) => databaseTokens(each, syntax));
  if (all.length === 0 || all.some((tokens) => tokens.length === 0)) refuseSql('A predicate is empty.');
  all.forEach(checkReads);
  return all;
}

function isSetting(tokens: readonly Token[], syntax: Syntax): boolean {
  const words = significant(tokens).map(spelling);
  const sentence = words.join(' ');
  const rest = words.slice(sentence.startsWith('ALTER SESSION ') ? 2 : 1);
  return (
    syntax.settings.test(sentence) &&
    !/^SET DEFAULT |\bTRANSACTION SNAPSHOT\b/.test(sentence) &&
    (sentence.startsWith('PRAGMA ') || !words.includes('(')) &&
    !rest.some((word) => UNSAFE_SETTING.test(word) || STATEMENTS.test(word))
  );
}

/** The statements of `session_init_statement`. Each sets a plain value for this session only. */
export function guardSettings(sql: string, syntax: Syntax): string[] {
  return splitAt(databaseTokens(sql, syntax), ';').map((tokens) => {
    const statement = joinTokens(tokens).trim();
    if (isSetting(tokens, syntax)) return statement;
    return refuseSql(
      `"session_init_statement" takes only session settings that leave the read whole and read-only, such as SET timezone = 'UTC'. This is not one: ${quoted(statement)}`,
    );
  });
}
