import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Engine } from '../../../shared/engine/engine.js';
import { conform } from '../../../shared/engine/lossless-cast.js';
import { jsonSql } from '../../../shared/engine/render.js';
import { parseType } from '../../../shared/schema/ddl.js';
import { workspace } from '../../support/workspace.js';

let engine: Engine;
beforeAll(async () => void (engine = await Engine.open({ memory_limit: '100MB' })));
afterAll(() => engine.close());

async function converted(value: string, ddl: string) {
  const type = parseType(ddl);
  const { sql } = conform(await engine.relation(`SELECT unnest([${value}, NULL]) AS c`), [
    { name: 'c', type },
  ]);
  const [[first], [second]] = await engine.texts(`SELECT ${jsonSql('c', type)} FROM (${sql})`);
  expect(second).toBe('null');
  return first;
}

describe('a cast on write', () => {
  it.each([
    ['7.0::DOUBLE', 'INT', '7'],
    ['0.1::DOUBLE', 'DECIMAL(38,30)', '0.100000000000000000000000000000'],
    ['0.1::DOUBLE', 'FLOAT', '0.1'],
    ['12.50', 'DOUBLE', '12.5'],
    ['9007199254740993::HUGEINT', 'BIGINT', '9007199254740993'],
    ["'1.50'", 'DECIMAL(5,3)', '1.500'],
    ['12', 'STRING', '"12"'],
    ["TIMESTAMP '2024-03-01 00:00:00'", 'DATE', '"2024-03-01"'],
    ["'2024-03-01T01:00:00+05:30'", 'TIMESTAMP', '"2024-02-29T19:30:00Z"'],
    ["{'B': [1.0]}", 'STRUCT<a: INT, b: ARRAY<INT>>', '{"a":null,"b":[1]}'],
    ["MAP {'k': 2.0}", 'MAP<STRING, INT>', '{"k":2}'],
  ])('takes %s as %s', async (value, type, json) => {
    expect(await converted(value, type)).toBe(json);
  });

  it.each([
    ['7.6::DOUBLE', 'BIGINT', '7.6'],
    ['7.6', 'INT', '7.6'],
    ["'7.6'", 'INT', '7.6'],
    ["'007'", 'INT', '007'],
    ['300', 'TINYINT', '300'],
    ['9007199254740993', 'DOUBLE', '9007199254740993'],
    ['1.005', 'DECIMAL(5,2)', '1.005'],
    ['1.005::DOUBLE', 'DECIMAL(5,2)', '1.005'],
    ['0.12345678901234567891', 'DOUBLE', '0.12345678901234567891'],
    ['0.123456789::DOUBLE', 'FLOAT', '0.123456789'],
    ['2', 'BOOLEAN', '2'],
    ['20240301', 'DATE', '20240301'],
    ["TIMESTAMP '2024-03-01 10:00:00'", 'DATE', '2024-03-01T10:00:00'],
    ["'2024-03-01 10:00:00.123456789'::TIMESTAMP_NS", 'TIMESTAMP_NTZ', '2024-03-01T10:00:00.123456789'],
    ["'2024-03-01T10:00:00+02'", 'TIMESTAMP_NTZ', '2024-03-01T10:00:00+02'],
    ['[1.5]', 'ARRAY<INT>', '1.5'],
  ])('refuses %s as %s, naming column and value', async (value, type, shown) => {
    await expect(converted(value, type)).rejects.toMatchObject({
      name: 'DataValidationError',
      message: expect.stringContaining(`Column "c": "${shown}" does not fit`),
    });
  });

  it('refuses to drop a nested field', async () => {
    await expect(converted("{'a': 1, 'b': 2}", 'STRUCT<a: INT>')).rejects.toThrow(/column "c\.b"/);
  });
});

describe('the engine', () => {
  it('reaches no file, extension or setting, even past the guard', async () => {
    const space = workspace({ 'secret.csv': 'a\n1\n' });
    await expect(engine.rows(`FROM '${space.path('secret.csv')}'`)).rejects.toThrow(
      /disabled by configuration/,
    );
    await expect(engine.run(`COPY (SELECT 1) TO '${space.path('out.csv')}'`)).rejects.toThrow(
      /disabled by configuration/,
    );
    await expect(engine.run(`LOAD '${space.path('none.duckdb_extension')}'`)).rejects.toThrow(/disabled/);
    await expect(engine.run('SET enable_external_access = true')).rejects.toThrow(/locked/);
  });

  it('sorts more than its memory limit by spilling', async () => {
    const path = engine.scratch.path('.parquet');
    const sql = "SELECT i, repeat('x', 100) || i AS pad FROM range(1500000) t(i) ORDER BY hash(i)";
    expect(await engine.copy(sql, path, 'FORMAT csv')).toEqual([[1_500_000n]]);
  });

  it('reports an error that comes late in a streamed result', async () => {
    const read = async () => {
      for await (const chunk of engine.stream(
        "SELECT if(i = 900000, error('late'), i) AS v FROM range(1000000) t(i)",
      ))
        void chunk;
    };
    await expect(read()).rejects.toThrow(/late/);
  });
});
