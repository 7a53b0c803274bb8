import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { ReadOptions } from '../../../shared/library/source.js';
import { sparkEnvironment } from '../../support/spark.mjs';
import { ROOT, pythonBin } from '../../support/tools.mjs';
import { lines } from '../../support/workspace.js';

/** Starts Spark or delta-rs. `ask` runs one of the commands in its script. */
export async function startPeer(name: 'spark' | 'delta_rs') {
  const folder = mkdtempSync(join(tmpdir(), 'peer-'));
  const conf = {
    'spark.sql.parquet.outputTimestampType': 'TIMESTAMP_MICROS',
    'spark.sql.adaptive.enabled': false,
    // A vacuum would list its folders in 10,000 tasks.
    'spark.sql.sources.parallelPartitionDiscovery.parallelism': 2,
  };
  const { python, env } =
    name === 'spark'
      ? await sparkEnvironment(folder, { conf })
      : { python: join(await pythonBin('delta-rs'), 'python'), env: process.env };
  const child = spawn(python, ['-B', join(ROOT, `test/interop/delta/${name}_peer.py`)], { cwd: folder, env });
  const closed = once(child, 'close');
  let stderr = '';
  child.stderr.on('data', (text) => (stderr = (stderr + text).slice(-4000)));
  const replies = createInterface(child.stdout)[Symbol.asyncIterator]();
  let dumps = 0;

  async function ask(...request: unknown[]) {
    child.stdin.write(`${JSON.stringify(request)}\n`);
    for (let line = await replies.next(); !line.done; line = await replies.next()) {
      if (!line.value.startsWith('reply ')) continue;
      const { value, error } = JSON.parse(line.value.slice('reply '.length));
      if (error === undefined) return value;
      throw new Error(`${name}: ${error}`);
    }
    throw new Error(`${name} ended:\n${stderr}`);
  }
  return {
    ask,
    /** The exact rows that a command of the peer saves as Parquet. */
    async saved(...request: unknown[]) {
      const target = join(folder, `dump-${dumps++}`);
      await ask(...request, target);
      return exact(target, { format: 'parquet' });
    },
    async stop() {
      child.stdin.end();
      await closed;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

export async function exact(source: string, options: ReadOptions = {}) {
  return (await lines(source, options)).sort();
}

const SCALARS = {
  bool: ['true', 'false'],
  i8: ['127::TINYINT', '(-128)::TINYINT'],
  i16: ['32767::SMALLINT', '(-32768)::SMALLINT'],
  i32: ['2147483647', '(-2147483648)::INT'],
  i64: ['9223372036854775807', '-9007199254740993'],
  f32: ['0.1::FLOAT', '-1.5::FLOAT'],
  f64: ['1e20::DOUBLE', '-0.1::DOUBLE'],
  dec: ["'12345678901234567890.123456789012345678'::DECIMAL(38,18)", '0.5'],
  text: ["'é 😀/50%'", "'NULL'"],
  day: ["DATE '9999-12-31'", "DATE '1969-12-31'"],
  ts: ["TIMESTAMPTZ '2024-02-29 19:30:00.000700Z'", "TIMESTAMPTZ '1969-12-31 23:59:59.999999Z'"],
  ntz: ["TIMESTAMP '2024-05-01 08:00:00.123456'", "TIMESTAMP '1970-01-01 00:00:00'"],
  bin: ["'ab'::BLOB", "'c d'::BLOB"],
};
const OTHERS = {
  bytes: ["'\\x00\\xFF'::BLOB", "''::BLOB"],
  nines: [`'${'9'.repeat(38)}'::DECIMAL(38,0)`, `'-${'9'.repeat(38)}'::DECIMAL(38,0)`],
  odd: ["'Infinity'::DOUBLE", "'NaN'::DOUBLE"],
  long: ["repeat('é', 300)", "''"],
  list: ['[1, NULL]', '[]'],
  nested: ["{'a': [{'b': 1.5}], 'c': 'x'}", "{'a': NULL, 'c': NULL}"],
  pairs: ["MAP {'k': [1]}", 'MAP {}'],
};

/** The columns of `ALL_TYPES` that a table can be partitioned by. */
export const PARTITION_TYPES = Object.keys(SCALARS);

const columns = Object.entries({ ...SCALARS, ...OTHERS });
const row = (id: number) => `(${id}, ${columns.map(([, values]) => values[id] ?? 'NULL').join(', ')})`;

/** Every type: two rows of awkward values, and one of NULLs. */
export const ALL_TYPES = `FROM (VALUES ${[0, 1, 2].map(row).join(', ')}) t(id, ${columns.map(([name]) => `"${name}"`).join(', ')})`;

/** Partition values that need escaping, and column names as CSV headers have them. */
export const AWKWARD = `SELECT unnest(['a b', 'x/', '50%', 'é', '10:30', '..', 'a+b', 'NULL', NULL]) "sales region", 1.5::DOUBLE "Price (EUR)", 2 "a.b;c=d,{e}"`;
