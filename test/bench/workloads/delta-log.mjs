// What a long history costs. The logs are generated, and no workload here opens the data files that they name.
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { exec, pythonBin } from '../../support/tools.mjs';
import { CLI, benchFolder, race, remove } from '../harness.mjs';

const fields = ['id', 'a', 'b', 'c'].map((name) => ({ name, type: 'long', nullable: true, metadata: {} }));
const HEAD = [
  { protocol: { minReaderVersion: 1, minWriterVersion: 2 } },
  {
    metaData: {
      id: '00000000-0000-4000-8000-000000000000',
      format: { provider: 'parquet', options: {} },
      schemaString: JSON.stringify({ type: 'struct', fields }),
      partitionColumns: [],
      configuration: {},
    },
  },
];

const scrambled = (at) => (Math.imul(at + 1, 2654435761) >>> 0).toString(16).padStart(8, '0');
const upload = (at) =>
  `lakestep/v1/shop/sales/save/upload/${[0, 1, 2, 3].map((part) => scrambled(at * 4 + part)).join('')}`;

function add(at) {
  const figures = (value) => Object.fromEntries(fields.map(({ name }, index) => [name, value * (index + 1)]));
  const stats = {
    numRecords: 1000,
    minValues: figures(at * 1000),
    maxValues: figures(at * 1000 + 999),
    nullCount: figures(0),
  };
  const path = `part-${scrambled(at)}-${scrambled(-at - 9)}-${at}.snappy.parquet`;
  return {
    add: {
      path,
      partitionValues: {},
      size: 20_000,
      modificationTime: at,
      dataChange: true,
      stats: JSON.stringify(stats),
    },
  };
}

export default async function deltaLog() {
  const folder = benchFolder('delta-log');
  const python = join(await pythonBin('delta-rs'), 'python');
  const deltaRs = (code, ...args) => [
    python,
    '-c',
    `import sys, deltalake as d; t = sys.argv[1]; ${code}`,
    ...args,
  ];
  const csv = join(folder, 'row.csv');
  writeFileSync(csv, 'id,a,b,c\n1,2,3,4\n');
  const append = (table, ...flags) => [process.execPath, CLI, 'copy', csv, table, ...flags];
  const APPEND = 'import pyarrow.csv as c; d.write_deltalake(t, c.read_csv(sys.argv[2]), mode="append")';

  /** A table of `commits` versions, and a function that undoes whatever is done to it later. */
  async function generate(name, { commits, files, txns, checkpoint }) {
    const [table, stamp] = [join(folder, name), join(folder, `${name}.ready`)];
    const log = join(table, '_delta_log');
    for (let version = 0; version < commits && !existsSync(stamp); version++) {
      const numbers = Array.from({ length: files }, (_, at) => version * files + at);
      const records = txns
        ? numbers.map((at) => ({ txn: { appId: upload(at), version: 1, lastUpdated: at } }))
        : [];
      const actions = [...(version === 0 ? HEAD : []), ...records, ...numbers.map(add)];
      mkdirSync(log, { recursive: true });
      writeFileSync(
        join(log, `${String(version).padStart(20, '0')}.json`),
        actions.map((each) => `${JSON.stringify(each)}\n`).join(''),
      );
      if (version === checkpoint)
        await exec(python, deltaRs('d.DeltaTable(t).create_checkpoint()', table).slice(1));
    }
    writeFileSync(stamp, '');
    const before = () => {
      for (const file of readdirSync(log)) {
        const version = parseInt(file, 10);
        if (version >= commits || (file.includes('.checkpoint.') && version !== checkpoint))
          remove(join(log, file));
      }
      if (checkpoint === undefined) remove(join(log, '_last_checkpoint'));
      else writeFileSync(join(log, '_last_checkpoint'), JSON.stringify({ version: checkpoint, size: 1 }));
    };
    return { table, before };
  }

  const long = await generate('long', { commits: 10_001, files: 10, txns: true, checkpoint: 10_000 });
  await race('Delta: open and append, on 10,000 commits and 100,000 files', [
    { name: 'lakestep', command: append(long.table), before: long.before },
    { name: 'delta-rs', command: deltaRs(APPEND, long.table, csv), before: long.before },
  ]);

  const short = await generate('short', { commits: 11, files: 1, txns: true, checkpoint: 10 });
  const repeat = ({ table, before }) => ({
    command: append(table, '-w', `txnAppId=${upload(7)}`, '-w', 'txnVersion=1', '--json'),
    before,
    result: (stdout) => JSON.parse(stdout).skipped,
  });
  await race('Delta: find that an upload is already loaded, after 100,000 uploads', [
    { name: 'lakestep', ...repeat(long) },
    { name: 'lakestep, after 10 uploads', ...repeat(short) },
    {
      name: 'delta-rs',
      command: deltaRs('print(d.DeltaTable(t).transaction_version(sys.argv[2]))', long.table, upload(7)),
      result: (stdout) => stdout.trim() === '1',
    },
  ]);

  for (const [from, checkpoint] of [
    ['the one before', 90],
    ['JSON alone', undefined],
  ]) {
    const { table, before } = await generate(`wide-${checkpoint ?? 'json'}`, {
      commits: 100,
      files: 3000,
      checkpoint,
    });
    const result = () => existsSync(join(table, '_delta_log/00000000000000000100.checkpoint.parquet'));
    const contestants = [
      { name: 'lakestep', command: append(table), before, result },
      {
        name: 'delta-rs',
        command: deltaRs(`${APPEND}; d.DeltaTable(t).create_checkpoint()`, table, csv),
        before,
        result,
      },
    ];
    await race(`Delta: append, then checkpoint 300,000 files from ${from}`, contestants, { rounds: 3 });
  }
}
