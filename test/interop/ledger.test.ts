// The ledger's scenario on each cloud's storage, driven by that cloud's events.
import { CreateBucketCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { getFunction } from '@google-cloud/functions-framework/testing';
import { afterAll, beforeAll } from 'vitest';
import { createHandler } from '../../functions/aws/index.js';
import { registerFunctions } from '../../functions/gcp/index.js';
import { ingestEventText } from '../../functions/local/event-file.js';
import { azureApp } from '../support/azure-app.js';
import { startAzurite } from '../support/azurite.mjs';
import { blobEvent } from '../support/cloud-examples.js';
import { startFakeGcs } from '../support/fake-gcs.mjs';
import { ledgerScenario } from '../support/ledger-scenario.js';
import { s3Notification, sampleEvent } from '../support/s3-events.js';
import { startMoto } from '../support/servers.mjs';

let moto, azurite, gcs, s3, container, bucket;
beforeAll(async () => {
  await Promise.all([
    startMoto().then((started) => (moto = started)),
    startAzurite(['shop']).then((started) => (azurite = started)),
    startFakeGcs().then((started) => (gcs = started)),
  ]);
  s3 = new S3Client({ ...moto.client, forcePathStyle: true });
  for (const name of ['lake', 'landing']) {
    await s3.send(new CreateBucketCommand({ Bucket: name }));
    container = await azurite.container('shop', name);
    bucket = await gcs.bucket(name);
  }
});
afterAll(() => Promise.all([moto?.stop(), azurite?.stop(), gcs?.stop()]));

/** Lambda's plain handler and Google's function always fuse, so an isolated run takes the event as `run --event` does. */
const isolated = (project) => async (event: object) => {
  const [outcome] = await ingestEventText(project, 'p', JSON.stringify(event), { isolate: true });
  if (outcome.status === 'failed') throw outcome.error;
};

ledgerScenario('S3', {
  connection: (name) => ({ type: 's3', bucket: name, endpoint: moto.url, region: moto.client.region }),
  async upload(Key, Body) {
    const { ETag } = await s3.send(new PutObjectCommand({ Bucket: 'landing', Key, Body }));
    const object = { eTag: ETag.replaceAll('"', ''), versionId: undefined };
    return s3Notification('landing', Key.replaceAll(' ', '+'), object);
  },
  handler: async (project, { isolate }) => (isolate ? isolated(project) : createHandler(project)),
});

ledgerScenario('Azure', {
  connection: (name) => azurite.connection('shop', name),
  async upload(key, text) {
    const { etag: eTag } = await container.getBlockBlobClient(key).uploadData(Buffer.from(text));
    return blobEvent('shop', 'landing', key, { eTag, contentLength: text.length });
  },
  async handler(project, { log }) {
    const host = await azureApp(project);
    return async (event) => {
      await host.trigger('upload', event);
      for (const { error } of await host.drain()) if (error) throw new Error(error);
      host.logs.splice(0).forEach(log);
    };
  },
});

ledgerScenario('Google', {
  connection: (name) => gcs.connection(name),
  async upload(key, text) {
    await bucket.file(key).save(text, { resumable: false });
    return { ...sampleEvent('gcs-finalized'), data: (await bucket.file(key).getMetadata())[0] };
  },
  async handler(project, { isolate }) {
    if (isolate) return isolated(project);
    registerFunctions(project);
    return getFunction('upload');
  },
});
