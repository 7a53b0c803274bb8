import type { Engine } from '../../../engine/engine.js';
import type { Relation } from '../../../engine/relation.js';
import { pack, tempRoom, waveBytes } from '../../../engine/temp-room.js';
import { spareName } from '../../../schema/types.js';
import type { AddFile } from '../log/actions.js';
import type { TableDefinition } from '../log/snapshot.js';
import { fetchFiles, scanFiles } from './scan.js';

const GROUP_BYTES = 256 << 20;
const GROUP_FILES = 1000;

/** Files that are in scratch together. */
export interface FileGroup {
  files: AddFile[];
  /** The name of a column for the position in `files` of the file that a row is from. */
  position: string;
  /** The rows of all its files or of some, with that column if `positions`. */
  rows(options?: { only?: ReadonlySet<number>; positions?: boolean }): Promise<Relation>;
}

/** Fetches files, runs `work`, and deletes the copies. */
export async function withFileGroup<T>(
  engine: Engine,
  definition: TableDefinition,
  files: AddFile[],
  work: (wave: FileGroup) => Promise<T>,
): Promise<T> {
  const paths = await fetchFiles(engine, definition, files);
  const position = spareName(definition.columns, '__position');
  const numbered = files.map((file, at) => ({ ...file, constants: { [position]: String(at) } }));
  const result = await work({
    files,
    position,
    rows({ only, positions } = {}) {
      const wanted = (_: unknown, at: number): boolean => only?.has(at) ?? true;
      return scanFiles(engine, definition, numbered.filter(wanted), {
        paths: paths.filter(wanted),
        extra: positions ? [{ name: position, type: { kind: 'integer' } }] : [],
      });
    },
  });
  for (const path of paths) await engine.scratch.discard(path);
  return result;
}

/** Works through files a few at a time, so that a table may be larger than the temp disk. */
export async function inFileGroups(
  engine: Engine,
  definition: TableDefinition,
  files: readonly AddFile[],
  work: (wave: FileGroup) => Promise<void>,
): Promise<void> {
  const bytes = Math.min(GROUP_BYTES, waveBytes(await tempRoom(engine)));
  for (const group of pack(files, bytes, GROUP_FILES)) await withFileGroup(engine, definition, group, work);
}
