import type { Logger } from '../log.js';
import { type Location, type ObjectInfo, folderPrefix, listAll } from './object-store.js';
import { withoutSideFiles } from './side-files.js';

export interface Found {
  /** The folder that the objects' Hive partition folders start under. */
  base: string;
  objects: ObjectInfo[];
}

/** Spark's rule: names that start with `_` or `.` are bookkeeping, unless they are partition folders. */
export function isHiddenPath(relative: string): boolean {
  return relative
    .split('/')
    .some((name) => name.startsWith('.') || (name.startsWith('_') && !name.includes('=')));
}

/** The part of a path before its first wildcard segment. */
function globBase(key: string): string {
  const segments = key.split('/');
  const wild = segments.findIndex((segment) => /[*?[{]/.test(segment));
  return wild < 0 ? key : segments.slice(0, wild).join('/');
}

/** The objects that a path means: that very file, else the files in that folder, else a glob's matches. */
export async function findObjects({ store, key }: Location): Promise<Found> {
  const file = key === '' ? undefined : await store.head(key);
  if (file) return { base: key.slice(0, Math.max(0, key.lastIndexOf('/'))), objects: [file] };

  const visible = async (base: string, shallow = false): Promise<ObjectInfo[]> => {
    const prefix = folderPrefix(base);
    const objects = await listAll(store, prefix, { shallow });
    return objects.filter((object) => !isHiddenPath(object.key.slice(prefix.length)));
  };
  const inFolder = await visible(key);
  const base = globBase(key);
  if (inFolder.length > 0 || base === key) return { base: key, objects: inFolder };

  const { default: picomatch } = await import('picomatch');
  const start = folderPrefix(base).length;
  const pattern = key.slice(start);
  // A pattern that matches a folder takes all that is in it.
  const matches = picomatch([pattern, `${pattern}/**`], { noextglob: true, nonegate: true });
  return { base, objects: (await visible(base)).filter((object) => matches(object.key.slice(start))) };
}

/** The same, without the manifests and checksums that an unload leaves beside its data. */
export async function findDataFiles(location: Location, log: Logger): Promise<Found> {
  const { base, objects } = await findObjects(location);
  return { base, objects: await withoutSideFiles(location.store, location.key, objects, log) };
}
