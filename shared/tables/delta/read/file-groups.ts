import type { Engine } from '../../../engine/engine.js';
import type { Relation } from '../../../engine/relation.js';
import { pack, tempRoom, waveBytes } from '../../../engine/temp-room.js';
import { spareName } from '../../../schema/types.js';
import type { AddFile } from '../log/actions.js';
import type { Definition } from '../log/snapshot.js';
import { fetchFiles, scanFiles } from './scan.js';

const WAVE_BYTES = 256 << 20;
const WAVE_FILES = 1000;

/** Files that are in scratch together. */
export interface Wave {
  files: AddFile[];
  /** The name of a column for the position in `files` of the file that a row is from. */
  position: string;
  /** The rows of all its files or of some, with that column if `positions`. */
  rows(options?: { only?: ReadonlySet<number>; positions?: boolean }): Promise<Relation>;
}

/** Fetches files for the length of `work`. */
export async function withWave<T>(
  engine: Engine,
  definition: Definition,
  files: AddFile[],
  work: (wave: Wave) => Promise<T>,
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
export async function inWaves(
  engine: Engine,
  definition: Definition,
  files: readonly AddFile[],
  work: (wave: Wave) => Promise<void>,
): Promise<void> {
  const bytes = Math.min(WAVE_BYTES, waveBytes(await tempRoom(engine)));
  for (const group of pack(files, bytes, WAVE_FILES)) await withWave(engine, definition, group, work);
}
