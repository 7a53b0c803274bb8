import { join } from 'node:path';
import { ROOT } from '../../support/tools.mjs';
import { CLI, benchFolder, race, remove } from '../harness.mjs';
import { salesCsv, salesFingerprint } from '../sales-csv.mjs';

export default async function csvToDelta() {
  const source = await salesCsv(2_000_000);
  const target = join(benchFolder('sales'), 'out');
  const shared = { before: () => remove(target), result: () => salesFingerprint(target) };
  await race('130 MB of CSV, filtered, into 30 partitions', [
    {
      name: 'lakestep',
      command: ['node', CLI, 'copy', source, target, '--where', 'amount > 0', '--partition-by', 'date'],
      ...shared,
    },
    {
      name: 'DuckDB COPY',
      command: ['node', join(ROOT, 'test/bench/peers/duckdb-copy.mjs'), source, target],
      ...shared,
    },
  ]);
}
