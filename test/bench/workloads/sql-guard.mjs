import { importSource } from '../harness.mjs';

const SQL = `WITH latest AS (SELECT * FROM orders QUALIFY row_number() OVER (PARTITION BY id ORDER BY updated_at DESC) = 1)
  SELECT c.region, sum(amount) AS total FROM latest JOIN customers c USING (customer) WHERE day >= $since GROUP BY ALL`;

export default async function sqlGuard() {
  const { guardQuery } = await importSource('sql-guard', 'shared/sql/guard.ts');
  const times = [];
  for (let round = 0; round < 1000; round++) {
    const started = performance.now();
    await guardQuery(`${SQL} LIMIT ${round}`, ['orders', 'customers']);
    times.push(performance.now() - started);
  }
  console.log(`\nSQL guard, warm: ${times.sort((a, b) => a - b)[500].toFixed(2)} ms a query`);
}
