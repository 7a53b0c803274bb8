// What a long history of uploads costs the next one. Most of the history is records without data files, as after an optimize.
import { cpSync, existsSync, mkdirSync, readdirSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CLI, benchFolder, importSource, race, remove } from '../harness.mjs';

const CONFIG = {
  project: 'shop',
  connections: { here: { type: 'local' } },
  pipelines: [
    {
      pipeline: 'sales',
      trigger: { upload: { connection: 'here', prefix: 'in/' } },
      nodes: [{ name: 'raw', read: { format: 'csv' }, write: { connection: 'here', path: 't' } }],
    },
  ],
};

/** Real uploads come last. They leave 15 entries outside the index, which is the most that a lookup can meet. */
const REAL_UPLOADS = 31;

export default async function ledger() {
  const { addRecords, loadProject, vacuumTable } = await importSource('ledger', 'test/bench/add-records.ts');

  async function history(uploads, commits) {
    const folder = benchFolder(`ledger/${uploads}`);
    const upload = (name) => {
      mkdirSync(join(folder, 'in'), { recursive: true });
      writeFileSync(join(folder, `in/${name}.csv`), `id,name\n1,${name}\n`);
      return join(folder, `in/${name}.csv`);
    };
    const [table, saved, config] = ['t', 'saved', 'lakestep.yaml'].map((name) => join(folder, name));
    if (!existsSync(saved)) {
      remove(table);
      writeFileSync(config, JSON.stringify(CONFIG));
      const project = await loadProject(config, { log: () => undefined });
      await project.ingest('sales', [upload('first')]);
      await addRecords(table, uploads - REAL_UPLOADS - 1, commits - 1);
      for (let at = 0; at < REAL_UPLOADS; at++) await project.ingest('sales', [upload(`real-${at}`)]);
      // A vacuum takes only old files.
      for (const name of readdirSync(join(table, '_lakestep'), { recursive: true }))
        utimesSync(join(table, '_lakestep', name), 0, 0);
      await vacuumTable(table);
      cpSync(table, saved, { recursive: true });
    }
    const log = join(saved, '_delta_log');
    const checkpoint = readdirSync(log).findLast((name) => name.endsWith('.checkpoint.parquet'));
    const size = (path) =>
      readdirSync(path, { recursive: true }).reduce((sum, name) => sum + statSync(join(path, name)).size, 0);
    console.log(
      `After ${uploads} uploads, the checkpoint has ${statSync(join(log, checkpoint)).size} bytes, and the ledger's folder ${size(join(saved, '_lakestep'))}.`,
    );
    return {
      name: `lakestep, after ${uploads.toLocaleString('en')}`,
      command: [process.execPath, CLI, 'run', 'sales', '-c', config, '--upload', upload('new'), '--json'],
      before() {
        for (const name of readdirSync(join(table, '_delta_log')))
          if (!existsSync(join(log, name))) remove(join(table, '_delta_log', name));
        for (const name of readdirSync(join(table, '_lakestep/ledger/index')))
          if (!existsSync(join(saved, '_lakestep/ledger/index', name)))
            remove(join(table, '_lakestep/ledger/index', name));
      },
      result: (stdout) => JSON.parse(stdout)[0].status,
    };
  }

  await race('Ledger: one more upload', [await history(1_000_000, 992), await history(100, 32)], {
    rounds: 15,
  });
}
