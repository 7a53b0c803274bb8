// Where `after_load` moves files. The first content of a key keeps that key, and any other goes into a folder that is named
// for its fingerprint. A copy can have another ETag than its original, so a hidden note says which content was the first.
import { constants, createReadStream } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { afterLoadOwners, type PipelinePlan } from '../../config/plan.js';
import { digest, sha256 } from '../../digest.js';
import { Scratch } from '../../engine/scratch.js';
import { folderPrefix, getBytesIfPresent, joinKey, type ObjectStore } from '../../storage/object-store.js';
import type { PathReference } from '../../storage/stores.js';
import type { Upload } from '../run/run.js';
import type { Runtime } from '../run/runtime.js';
import { firesTrigger, keyInOtherTrigger, requireTrigger } from './trigger-keys.js';

type Archived = Pick<Upload, 'key' | 'fingerprint'>;

/** `base` is the folder of `move_to`. */
function placesOf(
  base: string,
  { key, fingerprint }: Archived,
): Record<'first' | 'other' | 'note' | 'content', string> {
  const content = digest(fingerprint).slice(0, 12);
  return {
    first: folderPrefix(base) + key,
    other: folderPrefix(joinKey(base, content)) + key,
    note: joinKey(base, '_lakestep', 'moved', digest(key)),
    content,
  };
}

/** Copies an upload to its place. It never replaces other content. */
export async function archive(
  runtime: Runtime,
  from: ObjectStore,
  upload: Upload,
  to: Required<PathReference>,
): Promise<void> {
  const { store, key: base } = await runtime.stores.locate(to);
  const { first, other, note, content } = placesOf(base, upload);
  const scratch = new Scratch();
  try {
    const fetched = await scratch.fetch(from, upload);
    const file = from.localPath ? scratch.path() : fetched;
    // A local file is fetched as a link, through which a later write to the original would change the archive.
    if (from.localPath) await copyFile(fetched, file, constants.COPYFILE_FICLONE);
    await scratch.assertUnchanged();
    const isFirst =
      (await store.put(first, { file }, { createOnly: true })) ||
      (await sha256(await store.get(first))) === (await sha256(createReadStream(file)));
    await (isFirst ? store.put(note, Buffer.from(content)) : store.put(other, { file }));
  } finally {
    await scratch.remove();
  }
}

/** The upload as it can be read from where it was moved, by this pipeline or by another. Undefined if it is not there. */
export async function findArchived(
  runtime: Runtime,
  pipeline: PipelinePlan,
  upload: Upload,
): Promise<Upload | undefined> {
  for (const mover of afterLoadOwners(runtime.plan.pipelines, pipeline, runtime.stores)) {
    const to = requireTrigger(mover).after_load?.move_to;
    const key = keyInOtherTrigger(runtime, pipeline, mover, upload.key);
    if (!to || !key?.endsWith(upload.key)) continue;
    const { store, key: base } = await runtime.stores.locate(to);
    const { first, other, note, content } = placesOf(base, { ...upload, key });
    const isFirst = (await getBytesIfPresent(store, note))?.toString() === content;
    const object = await store.head(isFirst ? first : other);
    if (!object) continue;
    const movedTo = { connection: to.connection, folder: object.key.slice(0, -upload.key.length) };
    return { ...upload, size: object.size, etag: object.etag, movedTo };
  }
  return undefined;
}

/** The address of one of the files that a pipeline has moved, if there is any. */
export async function anyArchived(runtime: Runtime, pipeline: PipelinePlan): Promise<string | undefined> {
  const { prefix, after_load } = requireTrigger(pipeline);
  if (!after_load?.move_to) return undefined;
  const { store, key: base } = await runtime.stores.locate(after_load.move_to);
  for await (const { key } of store.list(folderPrefix(base) + prefix))
    if (firesTrigger(pipeline, key.slice(folderPrefix(base).length))) return store.uri(key);
  return undefined;
}
