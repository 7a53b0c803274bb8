import { afterAll, beforeAll } from 'vitest';
import { AzureStore } from '../../../shared/storage/azure.js';
import { accountKey, startAzurite } from '../../support/azurite.mjs';
import { storeContract } from '../../support/store-contract.js';
let azurite;
beforeAll(async () => {
  azurite = await startAzurite();
  await azurite.container('lake', 'contract');
});
afterAll(() => azurite?.stop());
storeContract(
  'Azure',
  () =>
    new AzureStore({
      account: 'lake',
      container: 'contract',
      prefix: 'under/here',
      endpoint: azurite.url,
      credential: { key: accountKey('lake') },
    }),
);
