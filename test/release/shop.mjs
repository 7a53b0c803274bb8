// Works on a copy of the project in `project/`, for the script that records a release and for the tests that open it.
import { cpSync, readdirSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { PutObjectCommand, CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import Database from 'libsql';
import { accountKey, startAzurite } from '../support/azurite.mjs';
import { startFakeGcs } from '../support/fake-gcs.mjs';
import { startMoto } from '../support/servers.mjs';
import { ROOT, exec } from '../support/tools.mjs';

/** Each is a folder here, named for its commit. */
export const RELEASES = readdirSync(join(ROOT, 'test/release')).filter((name) => /^[0-9a-f]{7}$/.test(name));

export const VARIABLES = { ENDPOINT: 'http://127.0.0.1:1', AZURE_KEY: accountKey('shop') };

const CLOUD_FILE = 'id,name\n1,cloud\n';

/** Each starts a cloud's emulator, stores `a.csv` there, and gives that upload's event. */
export const CLOUDS = {
  async s3() {
    const server = await startMoto();
    const client = new S3Client({ ...server.client, forcePathStyle: true });
    await client.send(new CreateBucketCommand({ Bucket: 'landing' }));
    const { ETag } = await client.send(
      new PutObjectCommand({ Bucket: 'landing', Key: 'a.csv', Body: CLOUD_FILE }),
    );
    const s3 = { bucket: { name: 'landing' }, object: { key: 'a.csv', eTag: JSON.parse(ETag) } };
    return { server, event: { Records: [{ eventSource: 'aws:s3', eventName: 'ObjectCreated:Put', s3 }] } };
  },
  async gcs() {
    const server = await startFakeGcs();
    const file = (await server.bucket('landing')).file('a.csv');
    await file.save(CLOUD_FILE, { resumable: false });
    const [{ bucket, name, size, md5Hash, generation }] = await file.getMetadata();
    const data = { bucket, name, size, md5Hash, generation };
    return { server, event: { type: 'google.cloud.storage.object.v1.finalized', data } };
  },
  async azure() {
    const server = await startAzurite(['shop']);
    const blob = (await server.container('shop', 'landing')).getBlockBlobClient('a.csv');
    const { etag } = await blob.uploadData(Buffer.from(CLOUD_FILE));
    const event = {
      topic: '/subscriptions/0/resourceGroups/shop/providers/Microsoft.Storage/storageAccounts/shop',
      subject: '/blobServices/default/containers/landing/blobs/a.csv',
      eventType: 'Microsoft.Storage.BlobCreated',
      data: { api: 'PutBlob', eTag: JSON.parse(etag), contentLength: CLOUD_FILE.length },
    };
    return { server, event: [event] };
  },
};

/** Copies a project to `folder`, and adds what Git does not keep: the times of its uploads, and its database. */
export function openShop(source, folder, checkout = ROOT) {
  cpSync(source, folder, { recursive: true });
  for (const day of [1, 2]) {
    const time = new Date(Date.UTC(2025, 8, day));
    utimesSync(join(folder, `landing/customers/${day}.csv`), time, time);
  }
  const sql = (statements) => {
    const database = new Database(join(folder, 'orders.db'));
    database.exec(statements);
    database.close();
  };
  sql('CREATE TABLE orders (id INTEGER); INSERT INTO orders VALUES (1), (2)');

  /** Runs the checkout's command line, and gives what it prints. */
  const cli = async (args, variables = {}) => {
    const env = { ...process.env, ...VARIABLES, ...variables };
    const { stdout } = await exec(process.execPath, [join(checkout, 'dist/cli.js'), ...args], {
      cwd: folder,
      env,
    });
    return stdout;
  };
  const json = async (args, variables) => JSON.parse(await cli([...args, '--json'], variables));
  return { sql, cli, json };
}
