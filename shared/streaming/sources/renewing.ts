import type { CredentialCache } from '../../secrets/credential-cache.js';
import type { SecretReference } from '../../secrets/reference.js';
import { rotatingClient } from '../../secrets/rotating-client.js';
import type { StreamSource } from '../source.js';

/** A source that follows its secrets. Offsets say all that a source must know, so a new one can take over at any call. */
export async function renewingSource(
  secrets: CredentialCache,
  references: readonly SecretReference[],
  open: () => Promise<StreamSource>,
): Promise<StreamSource> {
  let latest = await open();
  const { call } = rotatingClient(secrets, references, async () => {
    await latest.close?.().catch(() => undefined);
    return (latest = await open());
  });
  const { lagUnit, describe, lag } = latest;
  return {
    lagUnit,
    describe,
    initial: () => call((source) => source.initial()),
    next: (start, batch) => call((source) => source.next(start, batch)),
    // A second read could put the same rows in quarantine again.
    read: (session, batch) =>
      call(
        (source) => source.read(session, batch),
        () => batch.onReject === undefined,
      ),
    lag: lag && ((offset) => call(async (source) => (await source.lag?.(offset)) ?? 0)),
    committed: (end) => call(async (source) => source.committed?.(end)),
    close: async () => latest.close?.(),
  };
}
