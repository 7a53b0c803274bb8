// The two APIs behind `dbfs:/` paths. Paths here are absolute.
import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat as fileStat } from 'node:fs/promises';
import { Readable } from 'node:stream';
import * as z from 'zod';
import { LakestepError } from '../../errors.js';
import type { PutBody } from '../object-store.js';
import type { Answer, Workspace } from './client.js';

export interface Entry {
  path: string;
  folder: boolean;
  size: number;
  modified: number;
}

export interface FileSystem {
  stat(path: string): Promise<Entry | undefined>;
  /** Empty for a folder that does not exist. */
  entries(folder: string): Promise<Entry[]>;
  read(path: string, start: number, end: number): Promise<Readable>;
  /** False if the file exists and may not be overwritten. */
  write(path: string, body: PutBody, overwrite: boolean): Promise<boolean>;
  remove(path: string): Promise<void>;
}

const directoryPage = z.object({
  contents: z
    .array(
      z.object({
        path: z.string(),
        is_directory: z.boolean().default(false),
        file_size: z.number().default(0),
        last_modified: z.number().default(0),
      }),
    )
    .default([]),
  next_page_token: z.string().optional(),
});

/** Unity Catalog volumes, through the Files API. */
export function volumes(workspace: Workspace): FileSystem {
  const url = (kind: 'files' | 'directories', path: string): string =>
    `/api/2.0/fs/${kind}${path.split('/').map(encodeURIComponent).join('/')}`;
  return {
    async stat(path) {
      const { status, headers } = await workspace.request(url('files', path), {
        method: 'HEAD',
        allow: [404],
      });
      if (status === 404) return undefined;
      return {
        path,
        folder: false,
        size: Number(headers['content-length']),
        modified: Date.parse(headers['last-modified'] ?? ''),
      };
    },
    async entries(folder) {
      const entries: Entry[] = [];
      let page_token: string | undefined;
      do {
        const page = await workspace.find(directoryPage, url('directories', folder), {
          query: { page_token },
        });
        for (const each of page?.contents ?? []) {
          entries.push({
            path: each.path.replace(/\/$/, ''),
            folder: each.is_directory,
            size: each.file_size,
            modified: each.last_modified,
          });
        }
        page_token = page?.next_page_token;
      } while (page_token);
      return entries;
    },
    read: (path, start, end) =>
      workspace.download(url('files', path), { headers: { range: `bytes=${start}-${end - 1}` } }),
    async write(path, body, overwrite) {
      const response = await workspace.request(url('files', path), {
        method: 'PUT',
        query: { overwrite },
        headers: { 'content-type': 'application/octet-stream' },
        body:
          body instanceof Uint8Array
            ? { size: body.length, open: () => [body] }
            : { size: (await fileStat(body.file)).size, open: () => createReadStream(body.file) },
        allow: overwrite ? [] : [409],
      });
      return response.status !== 409;
    },
    remove: async (path) =>
      void (await workspace.request(url('files', path), { method: 'DELETE', allow: [404] })),
  };
}

/** The most that one DBFS call carries. */
const BLOCK_BYTES = 1 << 20;
const dbfsEntry = z
  .object({
    path: z.string(),
    is_dir: z.boolean().default(false),
    file_size: z.number().default(0),
    modification_time: z.number().default(0),
  })
  .transform((each): Entry => ({
    path: each.path,
    folder: each.is_dir,
    size: each.file_size,
    modified: each.modification_time,
  }));

/** The DBFS root and its mounts. */
export function dbfs(workspace: Workspace): FileSystem {
  const post = (action: string, json: object): Promise<Answer> =>
    workspace.request(`/api/2.0/dbfs/${action}`, { json });
  const stat = (path: string): Promise<Entry | undefined> =>
    workspace.find(dbfsEntry, '/api/2.0/dbfs/get-status', { query: { path } });
  async function* blocks(path: string, start: number, end: number): AsyncIterable<Buffer> {
    for (let offset = start; offset < end;) {
      const query = { path, offset, length: Math.min(BLOCK_BYTES, end - offset) };
      const block = Buffer.from(
        (await workspace.call(z.object({ data: z.string().default('') }), '/api/2.0/dbfs/read', { query }))
          .data,
        'base64',
      );
      if (block.length === 0) return;
      offset += block.length;
      yield block;
    }
  }
  return {
    stat,
    entries: async (path) =>
      (
        await workspace.find(z.object({ files: z.array(dbfsEntry).default([]) }), '/api/2.0/dbfs/list', {
          query: { path },
        })
      )?.files ?? [],
    read: async (path, start, end) => Readable.from(blocks(path, start, end)),
    async write(path, body, overwrite) {
      // A file shows while its blocks arrive, so it gets its name only when it is whole.
      const draft = `${path.slice(0, path.lastIndexOf('/'))}/.lakestep-unfinished-${randomUUID()}`;
      const { handle } = await workspace.call(z.object({ handle: z.number() }), '/api/2.0/dbfs/create', {
        json: { path: draft },
      });
      let size = 0;
      for await (const chunk of body instanceof Uint8Array
        ? [Buffer.from(body)]
        : createReadStream(body.file, { highWaterMark: BLOCK_BYTES })) {
        for (let at = 0; at < chunk.length; at += BLOCK_BYTES)
          await post('add-block', { handle, data: chunk.subarray(at, at + BLOCK_BYTES).toString('base64') });
        size += chunk.length;
      }
      await post('close', { handle });
      try {
        // A block whose answer was lost has been sent, and added, twice.
        if ((await stat(draft))?.size !== size)
          throw new LakestepError(`The upload of dbfs:${path} was disturbed.`, {
            code: 'STORAGE_FAILED',
            retryable: true,
          });
        if (overwrite) await post('delete', { path });
        await post('move', { source_path: draft, destination_path: path });
        return true;
      } catch (error) {
        await post('delete', { path: draft });
        if (
          !overwrite &&
          error instanceof LakestepError &&
          error.context.reason === 'RESOURCE_ALREADY_EXISTS'
        )
          return false;
        throw error;
      }
    },
    remove: async (path) => void (await post('delete', { path })),
  };
}
