import { afterAll, beforeAll } from 'vitest';
import { GcsStore } from '../../shared/storage/gcs.js';
import { startFakeGcs } from '../support/fake-gcs.mjs';
import { storeContract } from '../support/store-contract.js';
let gcs;
beforeAll(async () => {
  gcs = await startFakeGcs();
  await gcs.bucket('contract');
});
afterAll(() => gcs?.stop());
storeContract('GCS', () => new GcsStore({ bucket: 'contract', prefix: 'under/here', endpoint: gcs.url }));
