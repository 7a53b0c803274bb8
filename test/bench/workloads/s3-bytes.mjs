import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { DuckDBInstance } from '@duckdb/node-api';
import { startMoto } from '../../support/servers.mjs';
import { CLI, benchFolder, measure } from '../harness.mjs';

/** A loopback relay that counts all that the server sends, headers and log files included. */
async function meteredRelay(port) {
  const meter = { bytes: 0 };
  const server = createServer((client) => {
    const upstream = connect(port, '127.0.0.1');
    upstream.on('data', (chunk) => (meter.bytes += chunk.length)).on('error', () => client.destroy());
    client
      .on('error', () => upstream.destroy())
      .pipe(upstream)
      .pipe(client);
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  return { meter, server, url: `http://127.0.0.1:${server.address().port}` };
}

/** The share of a table's bytes that a narrow read fetches from S3. */
export default async function () {
  const source = join(benchFolder('s3-bytes'), 'wide.parquet');
  const columns = Array.from({ length: 39 }, (_, at) => `(hash(range, ${at}) >> 1)::BIGINT AS c${at}`);
  const duckdb = await (await DuckDBInstance.create()).connect();
  await duckdb.run(`COPY (SELECT range % 20 AS part, ${columns} FROM range(200000)) TO '${source}'`);
  const moto = await startMoto();
  const { meter, server, url } = await meteredRelay(Number(new URL(moto.url).port));
  try {
    await new S3Client({ ...moto.client, forcePathStyle: true }).send(
      new CreateBucketCommand({ Bucket: 'lake' }),
    );
    const env = { ...process.env, ...moto.env, AWS_ENDPOINT_URL: url };
    const run = async (...args) => {
      meter.bytes = 0;
      const { stdout } = await measure([process.execPath, CLI, ...args], { env });
      return { stdout, bytes: meter.bytes };
    };
    await run('copy', source, 's3://lake/parts', '--partition-by', 'part');
    await run('copy', source, 's3://lake/delta');
    await run('copy', source, 's3://lake/plain.parquet');
    const query = (from, rest = '') => ['--sql', `SELECT sum(c3) AS a, sum(c30) AS b FROM ${from} ${rest}`];
    // The star makes lakestep fetch every column.
    const all = '(SELECT * FROM input)';
    console.log('\nBytes fetched from S3, beside a full read');
    for (const [name, table, narrow, full] of [
      [
        '1 partition of 20, Delta',
        'parts',
        ['--where', 'part = 3', ...query(all)],
        query(all, 'WHERE part = 3'),
      ],
      ['2 columns of 40, Delta', 'delta', query('input'), query(all)],
      ['2 columns of 40, Parquet', 'plain.parquet', query('input'), query(all)],
    ]) {
      const read = (args) => run('read', `s3://lake/${table}`, '--output', 'jsonl', ...args);
      const [some, whole] = [await read(narrow), await read(full)];
      if (some.stdout !== whole.stdout) throw new Error(`${name}: outputs differ`);
      const share = ((100 * some.bytes) / whole.bytes).toFixed(1);
      console.log(`  ${name.padEnd(28)}${share.padStart(6)}% of ${(whole.bytes / 1e6).toFixed(0)} MB`);
    }
  } finally {
    server.close();
    await moto.stop();
  }
}
