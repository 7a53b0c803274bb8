import type { CredentialCache } from './credential-cache.js';
import type { SecretReference } from './reference.js';

/** A client that follows its secrets: it is opened again when one has expired or been refused, and has changed. */
export interface Following<Client> {
  current(): Promise<Client>;
  /** Runs `work`, and once more after a refusal if a secret has been rotated and `mayRepeat` agrees. */
  call<T>(work: (client: Client) => Promise<T>, mayRepeat?: () => boolean): Promise<T>;
}

export function rotatingClient<Client>(
  secrets: CredentialCache,
  references: readonly SecretReference[],
  open: () => Promise<Client>,
): Following<Client> {
  let opened: { values: string; client: Client } | undefined;
  async function current(): Promise<Client> {
    const values = JSON.stringify(await Promise.all(references.map((each) => secrets.resolve(each))));
    if (opened?.values !== values) opened = { values, client: await open() };
    return opened.client;
  }
  return {
    current,
    call: (work, mayRepeat) => secrets.renewing(references, async () => work(await current()), { mayRepeat }),
  };
}
