import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { digest, sha256 } from '../../digest.js';
import { toStorable } from '../../engine/lossless-cast.js';
import { identifier, literalList } from '../../engine/quote.js';
import type { Relation } from '../../engine/relation.js';
import { textSql } from '../../engine/render.js';
import type { Waves } from '../../engine/waves.js';
import { UnsupportedFormatError, WriteError } from '../../errors.js';
import { groupBy } from '../../grouping.js';
import { findObjects } from '../../storage/find-objects.js';
import { mapSettled } from '../../storage/map-settled.js';
import { folderPrefix, joinKey, type Location, uriOf } from '../../storage/object-store.js';
import { type FileFormat, type FormatContext, writtenExtension } from '../format.js';
import { partitionFolder } from '../hive.js';
import { type FileMode, isSingleFile } from '../registry.js';
import { copyPartitioned, partitionColumns } from './partitioned-copy.js';
import type { Draft } from './write-waves.js';

export interface FilesWrite extends FormatContext {
  format: FileFormat;
  mode: FileMode;
  partitionBy: readonly string[];
  /** Names the files. A repeat with the same token replaces its own files and adds none. */
  token?: string;
  /** The relation has its rows a wave at a time. Only for a folder. */
  waves?: Waves;
}

export interface FilesWritten {
  /** Whether the target was left as it was, by mode `ignore` or because this write had been done. */
  skipped: boolean;
  rows: number;
  files: number;
}

/** Each partition's rows, without the partition columns, by folder. */
async function splitByPartition(
  relation: Relation,
  { engine, partitionBy }: FilesWrite,
): Promise<Map<string, Relation>> {
  if (partitionBy.length === 0) return new Map([['', relation]]);
  const stored = toStorable(relation);
  const by = partitionColumns(stored.columns, partitionBy);
  const written = await copyPartitioned(engine, stored, {
    partitionBy: by,
    valueSql: ({ name, type }) => textSql(identifier(name), type),
    settings: [],
  });
  const names = by.map(({ name }) => name);
  const folders = groupBy(written, (file) => partitionFolder(names, file.partitionValues));
  const columns = stored.columns.filter((column) => !by.includes(column));
  const scan = (own: { path: string }[]): string =>
    `SELECT * FROM read_parquet(${literalList(own.map(({ path }) => path))}, hive_partitioning = false)`;
  return new Map([...folders].map(([folder, own]) => [folder, { sql: scan(own), columns }]));
}

function exists(target: Location, advice: string): WriteError {
  return new WriteError(`${uriOf(target)} already exists. ${advice}`, {
    code: 'TARGET_EXISTS',
    context: { file: uriOf(target) },
  });
}

async function putSingle(
  target: Location,
  { path, rows }: Draft,
  { mode }: FilesWrite,
): Promise<FilesWritten> {
  const { store, key } = target;
  if (await store.put(key, { file: path }, { createOnly: mode !== 'overwrite' }))
    return { skipped: false, rows, files: 1 };
  const repeat =
    mode === 'ignore' || (await sha256(await store.get(key))) === (await sha256(createReadStream(path)));
  if (repeat) return { skipped: true, rows: 0, files: 0 };
  throw exists(
    target,
    `${mode === 'append' ? 'One file cannot be appended to: write to a folder, or use' : 'Use'} mode overwrite.`,
  );
}

/**
 * Writes plain files: the one file that the target names, or in the target folder a file for each partition and wave.
 * All are made before any is shown, so bad data shows nothing.
 */
export async function writeFiles(
  target: Location,
  relation: Relation,
  request: FilesWrite,
): Promise<FilesWritten> {
  const { engine, format, mode, token, waves } = request;
  const { store } = target;
  const single = isSingleFile(target.key, request.partitionBy);
  const options =
    single && /\.gz$/i.test(target.key) ? { ...request.options, compression: 'gzip' } : request.options;
  const { write } = await format.load();
  if (!write) throw new UnsupportedFormatError(`${format.name} files can be read but not written.`);

  const stem = `part-${token ?? digest(randomUUID())}`;
  const extension = writtenExtension(format, options);
  const present = async (): Promise<string[]> =>
    (await findObjects(target)).objects
      .map(({ key }) => key)
      .filter((key) => key.startsWith(folderPrefix(target.key)));
  const isOwn = (key: string): boolean => key.slice(key.lastIndexOf('/') + 1).startsWith(stem);
  const before = single || mode === 'append' ? [] : await present();
  const others = before.filter((key) => !isOwn(key));
  if (others.length > 0 && mode === 'ignore') return { skipped: true, rows: 0, files: 0 };
  if (others.length > 0 && mode === 'error') throw exists(target, 'Use mode append or overwrite.');

  const draft = async (): Promise<Draft[]> => {
    const drafts: Draft[] = [];
    for (const [folder, part] of await splitByPartition(relation, request)) {
      const path = engine.scratch.path();
      drafts.push({ folder, path, rows: await write(part, path, { ...request, options }) });
    }
    return drafts;
  };
  const written = new Map<string, number>();
  let repeated = false;
  const publish = async ({ folder, path, rows }: Draft, number = 0): Promise<void> => {
    const key = joinKey(target.key, folder, stem + (number > 0 ? `-${number}` : '') + extension);
    written.set(key, rows);
    if (await store.put(key, { file: path }, { createOnly: mode === 'append' && !waves })) return;
    repeated = true;
    await store.put(key, { file: path });
  };
  try {
    if (waves) await (await import('./write-waves.js')).writeInWaves(engine, target, waves, draft, publish);
    else {
      const drafts = await draft();
      if (single && drafts[0]) return await putSingle(target, drafts[0], request);
      await mapSettled(drafts, (each) => publish(each));
    }
  } catch (error) {
    // With a token, these files may belong to another attempt that succeeded, so they stay. A repeat writes any that
    // are missing.
    if (token === undefined) await store.delete([...written.keys()]).catch(() => undefined);
    throw error;
  }
  // An earlier attempt, with less room, may have cut the same rows into more files.
  const stale = mode === 'append' && (repeated || waves) ? (await present()).filter(isOwn) : before;
  await store.delete(stale.filter((key) => !written.has(key)));
  return {
    skipped: false,
    rows: [...written.values()].reduce((sum, rows) => sum + rows, 0),
    files: written.size,
  };
}
