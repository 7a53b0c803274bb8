import type { CredentialCache } from '../secrets/credential-cache.js';
import type { SecretReference } from '../secrets/reference.js';
import { rotatingClient } from '../secrets/rotating-client.js';
import type { ObjectStore } from './object-store.js';

/** A store that follows its secrets. */
export async function renewingStore(
  secrets: CredentialCache,
  references: readonly SecretReference[],
  open: () => Promise<ObjectStore>,
): Promise<ObjectStore> {
  const { current, call } = rotatingClient(secrets, references, open);
  const first = await current();
  return {
    uri: (key) => first.uri(key),
    head: (...args) => call((store) => store.head(...args)),
    get: (...args) => call((store) => store.get(...args)),
    put: (...args) => call((store) => store.put(...args)),
    delete: (...args) => call((store) => store.delete(...args)),
    deleteVersion: (...args) => call((store) => store.deleteVersion(...args)),
    async *list(...args) {
      // Only a listing that has given nothing yet can start again.
      const { objects, head } = await call(async (store) => {
        const started = store.list(...args)[Symbol.asyncIterator]();
        return { objects: started, head: await started.next() };
      });
      for (let next = head; !next.done; next = await objects.next()) yield next.value;
    },
  };
}
