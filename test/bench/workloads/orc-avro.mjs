import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, exec, pythonBin } from '../../support/tools.mjs';
import { CLI, benchFolder, race } from '../harness.mjs';
import { salesCsv } from '../sales-csv.mjs';

export default async function orcAvro() {
  const source = await salesCsv(2_000_000);
  const peer = [join(await pythonBin('formats'), 'python'), join(ROOT, 'test/bench/peers/read_binary.py')];
  const [orc, avro] = ['sales.orc', 'sales.avro'].map((name) => join(benchFolder('binary'), name));
  if (!existsSync(orc)) await exec(peer[0], [peer[1], orc, source]);
  if (!existsSync(avro)) await exec('node', [CLI, 'copy', source, avro]);
  const result = (stdout) => /\d+/.exec(stdout)[0];
  for (const [title, file, name] of [
    ['ORC with zlib', orc, 'pyarrow'],
    ['Avro with snappy', avro, 'fastavro'],
  ]) {
    const sql = 'SELECT count(*) AS n, max(COLUMNS(*)) FROM input';
    await race(
      `2 million rows of ${title}, every column read`,
      [
        { name: 'lakestep', command: ['node', CLI, 'read', file, '--sql', sql, '--output', 'jsonl'], result },
        { name, command: [...peer, file], result },
      ],
      { rounds: 3 },
    );
  }
}
