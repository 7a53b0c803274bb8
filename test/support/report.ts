import { workspace } from './workspace.js';

export const HOSTILE = '<img src=x onerror=alert(1)>';

/** A project with two runs, the second with a new column, a quarantined row and a failure. Gives its report. */
export async function reportedRuns() {
  const space = workspace({
    'lakestep.yaml': `project: shop
connections:
  here: { type: local }
pipelines:
  - pipeline: sales
    trigger: { upload: { connection: here, prefix: in/ } }
    nodes:
      - { name: orders, read: { format: csv } }
      - { name: rates, read: { connection: here, path: rates, partition_filter: year = 2025 } }
      - name: priced
        depends_on: [orders, rates]
        transform: { sql: "SELECT orders.*, amount * rate AS euros FROM orders, rates" }
        expect: { not_null: [euros], on_fail: quarantine }
        write: { connection: here, path: sales, options: { mergeSchema: true } }
      - name: ids
        depends_on: [priced]
        transform: { sql: "SELECT CAST(id AS INT) AS id FROM priced" }
        write: { connection: here, path: ids }
      - { name: archive, depends_on: [ids], write: { connection: here, path: archive } }
`,
    'rates/year=2024/a.csv': 'rate\n0.9\n',
    'rates/year=2025/a.csv': 'rate\n0.5\n',
    'in/1.csv': 'id,amount\n01,10\n',
    'in/2.csv': `id,amount,${HOSTILE}\n${HOSTILE},20,x\n03,,y\n`,
  });
  for (const name of ['1', '2']) await space.cli('run', 'sales', '--upload', `in/${name}.csv`);
  return { ...space, result: await space.cli('report') };
}
