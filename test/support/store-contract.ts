import { randomUUID } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { type ObjectStore, getBytes, listAll } from '../../shared/storage/object-store.js';
import { workspace } from './workspace.js';

/** What every `ObjectStore` must do. `open` is called for each test; each test keeps to a folder of its own. */
export function storeContract(name: string, open: () => ObjectStore | Promise<ObjectStore>) {
  async function fresh() {
    const store = await open();
    const folder = `${randomUUID()}/`;
    return {
      store,
      folder,
      put: (key: string, text: string, options?) => store.put(folder + key, Buffer.from(text), options),
      text: async (key: string, options?) => String(await getBytes(store, folder + key, options)),
      keys: async (prefix = '', options?) =>
        (await listAll(store, folder + prefix, options)).map(({ key }) => key.slice(folder.length)),
    };
  }

  describe(`the ${name} store`, () => {
    it('gives back what was put, whole or by range', async () => {
      const { put, text, store, folder } = await fresh();
      await put('a/b.txt', '0123456789');
      await put('empty', '');
      expect(await text('a/b.txt')).toBe('0123456789');
      expect(await text('a/b.txt', { range: { start: 2, end: 5 } })).toBe('234');
      expect(await text('a/b.txt', { range: { start: 8, end: 50 } })).toBe('89');
      expect(await text('a/b.txt', { range: { start: 3, end: 3 } })).toBe('');
      expect(await text('empty')).toBe('');
      const info = await store.head(`${folder}a/b.txt`);
      expect(info).toMatchObject({ key: `${folder}a/b.txt`, size: 10 });
      expect(Math.abs(Number(info?.modified) - Date.now())).toBeLessThan(600_000);
    });

    it('tells a missing object, and a folder, from a failure', async () => {
      const { put, text, keys, store, folder } = await fresh();
      await put('a/b', 'x');
      expect(await store.head(`${folder}nothing`)).toBeUndefined();
      expect(await store.head(`${folder}a`)).toBeUndefined();
      await expect(text('nothing')).rejects.toMatchObject({ code: 'OBJECT_NOT_FOUND' });
      expect(await keys('nothing/')).toEqual([]);
    });

    it('takes keys literally', async () => {
      const { put, text, keys } = await fresh();
      const names = ['a b+c.csv', 'p=50%25/x', 'q%2Fr', 'star*[1]?#&.txt', 'é/ü'];
      for (const each of names) await put(each, each);
      expect(await keys()).toEqual(names);
      for (const each of names) expect(await text(each)).toBe(each);
    });

    it('lists by prefix, in byte order, shallow or after a key', async () => {
      const { put, keys, folder } = await fresh();
      for (const key of ['b', 'a/z', 'a.x', 'a/k/deep', 'a0', 'ab']) await put(key, 'x');
      expect(await keys()).toEqual(['a.x', 'a/k/deep', 'a/z', 'a0', 'ab', 'b']);
      expect(await keys('a/')).toEqual(['a/k/deep', 'a/z']);
      expect(await keys('a', { shallow: true })).toEqual(['a.x', 'a0', 'ab']);
      expect(await keys('', { startAfter: `${folder}a/k/deep` })).toEqual(['a/z', 'a0', 'ab', 'b']);
    });

    it('refuses to read an object that changed since it was listed', async () => {
      const { put, text, store, folder } = await fresh();
      await put('k', 'old');
      const [{ etag }] = await listAll(store, folder);
      expect((await store.head(`${folder}k`))?.etag).toBe(etag);
      expect(await text('k', { etag })).toBe('old');
      await put('k', 'newer');
      await expect(text('k', { etag })).rejects.toMatchObject({ code: 'OBJECT_CHANGED', retryable: true });
    });

    it('lets exactly one of many racing writers create a key', async () => {
      const { put, text } = await fresh();
      const won = await Promise.all(
        Array.from({ length: 20 }, (_, at) => put('commit', `writer ${at}`, { createOnly: true })),
      );
      expect(won.filter(Boolean)).toHaveLength(1);
      expect(await text('commit')).toBe(`writer ${won.indexOf(true)}`);
    });

    it('stores a large file, and keeps create-only for it', async () => {
      const { store, folder } = await fresh();
      const bytes = Buffer.alloc(9 << 20, 'lakestep');
      const file = workspace().write('large', bytes);
      expect(await store.put(`${folder}large`, { file }, { createOnly: true })).toBe(true);
      expect(await store.put(`${folder}large`, { file }, { createOnly: true })).toBe(false);
      expect((await getBytes(store, `${folder}large`)).equals(bytes)).toBe(true);
    });

    it('deletes a version only while it is the latest', async () => {
      const { put, text, keys, store, folder } = await fresh();
      await put('k', 'old');
      const old = await store.head(`${folder}k`);
      await put('k', 'newer');
      expect([await store.deleteVersion(old), await text('k')]).toEqual([false, 'newer']);
      const latest = await store.head(`${folder}k`);
      expect([await store.deleteVersion(latest), await store.deleteVersion(latest), await keys()]).toEqual([
        true,
        false,
        [],
      ]);
    });

    it('deletes, with no error for a missing key', async () => {
      const { put, keys, store, folder } = await fresh();
      for (const key of ['a/1', 'a/2', 'b']) await put(key, 'x');
      await store.delete([`${folder}a/1`, `${folder}b`, `${folder}missing`]);
      await store.delete([]);
      expect(await keys()).toEqual(['a/2']);
      expect(await put('b', 'again', { createOnly: true })).toBe(true);
    });
  });
}
