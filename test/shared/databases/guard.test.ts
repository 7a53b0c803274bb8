import { expect, test } from 'vitest';
import { guardPredicates, guardQuery, guardSettings, guardTable } from '../../../shared/databases/guard.js';
import { databaseOf } from '../../../shared/databases/registry.js';
import { joinTokens } from '../../../shared/sql/tokens.js';

const syntax = (scheme: string) => databaseOf(`jdbc:${scheme}:`)?.syntax ?? expect.unreachable();
const REFUSED = expect.objectContaining({ code: 'SQL_REFUSED' });

test.each([
  ['postgresql', "SELECT $a$;DROP$a$, E'\\';', 'a\\', tags[1], t.update FROM t"],
  ['postgresql', '(SELECT 1) UNION (VALUES (2))'],
  ['mysql', "SELECT `drop`, INSERT('ab', 1, 1, ';'), 5--1, 'a\\\\' FROM t"],
  ['sqlserver', "SELECT TOP 5 [into;], N'it''s' FROM t WITH (NOLOCK)"],
  ['oracle', "SELECT /*+ FULL(t) */ q'[it's;]' FROM t"],
  ['clickhouse', 'SELECT arrayMap(x -> x, [1, 2]) FROM t FINAL'],
])('%s takes %s as it is', (scheme, sql) => {
  expect(joinTokens(guardQuery(`${sql}; -- done`, syntax(scheme)).from)).toBe(`(${sql}) lakestep_source`);
});

test.each([
  ['postgresql', 'WITH gone AS (DELETE FROM t RETURNING *) SELECT * FROM gone'],
  ['postgresql', 'SELECT * INTO other FROM t'],
  ['postgresql', 'SELECT * FROM t FOR UPDATE'],
  ['postgresql', "SELECT 1) TO PROGRAM 'true' --"],
  ['postgresql', 'SELECT pg_catalog."pg_terminate_backend" /* */ (1)'],
  ['postgresql', "SELECT set_config('transaction_read_only', 'off', false)"],
  ['postgresql', "SELECT 'open"],
  ['postgresql', 'SELECT 1 /* /* */'],
  ['postgresql', 'SELECT $1'],
  ['postgresql', 'CALL tidy()'],
  ['postgresql', ''],
  ['mysql', "SELECT 1 /*! INTO OUTFILE 'x' */"],
  ['mysql', "SELECT 'a\\'; DELETE FROM t; -- '"],
  ['mysql', "SELECT 1e0into outfile 'x'"],
  ['mysql', "SELECT LOAD_FILE('x')"],
  ['sqlite', "ATTACH 'other.db' AS other"],
  ['sqlserver', 'SELECT 1 DROP TABLE t'],
  ['sqlserver', "SELECT * FROM OPENQUERY(other, 'SELECT 1')"],
  ['oracle', "SELECT dbms_xmlgen.getxml('x') FROM dual"],
  ['clickhouse', "SELECT * FROM file('x')"],
  ['snowflake', 'SELECT SYSTEM$ABORT_SESSION(1)'],
])('%s refuses %s', (scheme, sql) => {
  expect(() => guardQuery(sql, syntax(scheme))).toThrow(REFUSED);
});

test("SQL Server's WITH stays in front", () => {
  const { head, from } = guardQuery('WITH a AS (SELECT 1 AS n) SELECT n FROM a', syntax('sqlserver'));
  expect([joinTokens(head), joinTokens(from)]).toEqual([
    'WITH a AS (SELECT 1 AS n) ',
    '(SELECT n FROM a) lakestep_source',
  ]);
});

test('dbtable is a name or a subquery, and nothing else', () => {
  const from = (dbtable: string) => joinTokens(guardTable(dbtable, syntax('postgresql')).from);
  expect(from('sales."Order Lines"')).toBe('sales."Order Lines"');
  expect(from('(SELECT 1) AS one')).toBe('(SELECT 1) one');
  expect(from('(SELECT 1)')).toBe('(SELECT 1) lakestep_source');
  for (const bad of ['t; DROP TABLE t', 't WHERE 1 = 1', 'tidy()', '(SELECT 1) a, (SELECT 2) b', ''])
    expect(() => from(bad)).toThrow(REFUSED);
});

test('predicates divide at commas outside brackets and quotes', () => {
  const parts = guardPredicates("a IN (1,2),b = 'x,y',c = ANY(ARRAY[1,2]) /* , */", syntax('postgresql'));
  expect(parts.map((tokens) => joinTokens(tokens))).toEqual([
    'a IN (1,2)',
    "b = 'x,y'",
    'c = ANY(ARRAY[1,2])',
  ]);
});

test.each([
  ['postgresql', "SET timezone='UTC'; SET search_path TO a, b", 2],
  ['mysql', 'SET SESSION max_execution_time = 1000', 1],
  ['oracle', "ALTER SESSION SET NLS_DATE_FORMAT = 'YYYY'", 1],
  ['sqlserver', 'SET TRANSACTION ISOLATION LEVEL SNAPSHOT', 1],
  ['sqlite', 'PRAGMA cache_size = -20000', 1],
  ['snowflake', 'USE WAREHOUSE small', 1],
])('%s takes the settings %s', (scheme, sql, count) => {
  expect(guardSettings(sql, syntax(scheme))).toHaveLength(count);
});

test.each([
  ['postgresql', 'INSERT INTO audit VALUES (1)'],
  ['postgresql', "SET timezone = 'UTC'; COMMIT"],
  ['postgresql', 'SET TRANSACTION READ WRITE'],
  ['postgresql', 'SET "transaction_read_only" = off'],
  ['mysql', 'SET @@GLOBAL.max_connections = 1'],
  ['mysql', "SET PASSWORD = 'x'"],
  ['mysql', 'SET @n = tidy()'],
  ['mysql', 'SET sql_select_limit = 1'],
  ['sqlserver', 'SET NOCOUNT ON DELETE t'],
  ['sqlserver', 'SET ROWCOUNT 5'],
  ['sqlite', 'PRAGMA journal_mode = OFF'],
  ['oracle', 'ALTER SYSTEM FLUSH SHARED_POOL'],
])('%s refuses the setting %s', (scheme, sql) => {
  expect(() => guardSettings(sql, syntax(scheme))).toThrow(REFUSED);
});
