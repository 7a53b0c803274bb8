import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { WriteError } from '../../shared/errors.js';
import { type ObjectStore, getBytes, listAll } from '../../shared/storage/object-store.js';
import { sh } from '../shell.js';
import { type CheckContext, type ConnectionCheck, type Finding, type Remedy, attempt } from './check.js';

async function writeTwice(store: ObjectStore, key: string): Promise<string> {
  await store.put(key, Buffer.from('first'), { createOnly: true });
  try {
    await store.put(key, Buffer.from('second'), { createOnly: true });
    if (String(await getBytes(store, key)) === 'first') return 'a second writer is refused';
    throw new WriteError(
      'This store ignores "only if absent", so concurrent writers of a table would lose commits.',
    );
  } finally {
    await store.delete([key]);
  }
}

/** Lists, then tries the "only if absent" write that every commit depends on. The probe is a hidden file, which fires no trigger. */
export async function tryStore({ runtime, name, access }: CheckContext, remedy: Remedy): Promise<Finding[]> {
  const probe = `.lakestep-doctor-${randomUUID()}`;
  const open = async (): Promise<ObjectStore> => (await runtime.stores.locate({ connection: name })).store;
  const tryList = async (): Promise<string> => {
    const store = await open();
    await listAll(store, probe, { shallow: true });
    return store.uri('');
  };
  const list = await attempt('list', tryList, remedy);
  const check = 'conditional write';
  if (access === 'read') return [list, { check, status: 'skipped', detail: 'no pipeline writes here' }];
  if (list.status === 'failed') return [list, { check, status: 'skipped', detail: 'the listing failed' }];
  return [list, await attempt(check, async () => writeTwice(await open(), probe), remedy)];
}

export const checkLocal: ConnectionCheck<{ base_path: string }> = async ({ base_path }, context) => {
  const folder = resolve(context.runtime.root, base_path);
  if (context.access === 'read' && !existsSync(folder))
    return [
      {
        check: 'list',
        status: 'failed',
        detail: `${folder} does not exist.`,
        fix: String(sh`mkdir -p ${folder}`),
      },
    ];
  const mode = context.access === 'write' ? 'u+rwX' : 'u+rX';
  return tryStore(context, ({ message }) =>
    /EACCES|EPERM/.test(message) ? sh`chmod -R ${mode} ${folder}` : undefined,
  );
};
