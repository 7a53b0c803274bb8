import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { afterAll, beforeAll } from 'vitest';
import { S3Store } from '../../shared/storage/s3.js';
import { startMoto } from '../support/servers.mjs';
import { storeContract } from '../support/store-contract.js';

let moto;
beforeAll(async () => {
  moto = await startMoto();
  await new S3Client({ ...moto.client, forcePathStyle: true }).send(
    new CreateBucketCommand({ Bucket: 'contract' }),
  );
});
afterAll(() => moto?.stop());

storeContract('S3', () => new S3Store({ bucket: 'contract', prefix: 'under/here', ...moto.client }));
