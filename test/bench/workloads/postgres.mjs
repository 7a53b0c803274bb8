import { join } from 'node:path';
import { PASSWORD, USER, startPostgres } from '../../support/databases.mjs';
import { exec, pythonBin } from '../../support/tools.mjs';
import { CLI, benchFolder, race, remove } from '../harness.mjs';

const ROWS = 5_000_000;
const FINGERPRINT = `SELECT count(*), sum(id), sum(amount)::DECIMAL(38,2), sum(epoch_us(placed)), sum(length(note)),
  count_if(paid), max(day), max(weight) FROM input`;

/** Mixed types from PostgreSQL into Delta, and the same at twice the rows to show that memory does not grow. */
export default async function postgres() {
  const python = join(await pythonBin('connectorx'), 'python');
  const peer = join(import.meta.dirname, 'postgres_to_delta.py');
  const target = join(benchFolder('postgres'), 'orders');
  const db = await startPostgres({ settings: ['autovacuum=off'] });
  const url = db.url.replace('//', `//${USER}:${encodeURIComponent(PASSWORD)}@`);
  const checked = {
    before: () => remove(target),
    result: async () =>
      (await exec(process.execPath, [CLI, 'read', target, '--sql', FINGERPRINT, '--output', 'csv'])).stdout,
  };
  const ours = (name, ...options) => ({
    name,
    command: [process.execPath, CLI, 'copy', url, target, ...options.flatMap((option) => ['-o', option])],
    ...checked,
  });
  const theirs = (partitions) => ({
    name: 'connectorx + deltalake',
    command: [python, peer, url.replace('jdbc:', ''), 'orders', target, partitions],
    ...checked,
  });
  try {
    await db.run(`CREATE UNLOGGED TABLE orders AS SELECT
        n::bigint AS id, (n * 31 % 100003)::int AS customer, (n % 1000003 / 100.0)::numeric(12,2) AS amount,
        (n % 9973 / 7.0)::float8 AS weight, n % 3 = 0 AS paid, DATE '2020-01-01' + n % 1500 AS day,
        TIMESTAMPTZ '2020-01-01 00:00:00+00' + n * INTERVAL '7.000013 seconds' AS placed,
        (ARRAY['open', 'paid', 'shipped', 'returned'])[n % 4 + 1] AS status,
        CASE WHEN n % 10 > 0 THEN left(md5(n::text), 12 + n % 20) END AS note
      FROM generate_series(1, ${ROWS}) n`);
    await db.run('VACUUM ANALYZE orders');
    const twice = ours(
      'lakestep, twice the rows',
      'query=SELECT * FROM orders UNION ALL SELECT * FROM orders',
    );
    const split = ['partition_column=id', 'num_partitions=2'];
    return [
      await race(
        '5 million PostgreSQL rows into Delta',
        [ours('lakestep', 'dbtable=orders'), theirs('1'), { ...twice, result: undefined, rounds: 1 }],
        { rounds: 3 },
      ),
      await race('The same in two partitions', [ours('lakestep', 'dbtable=orders', ...split), theirs('2')], {
        rounds: 3,
      }),
    ];
  } finally {
    remove(target);
    await db.stop();
  }
}
