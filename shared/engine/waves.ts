import { type Column, findColumn } from '../schema/types.js';
import type { Engine } from './engine.js';
import { losslessCast } from './lossless-cast.js';
import { cast, identifier } from './quote.js';
import { type Relation, emptyRelation, project } from './relation.js';

/** Calls `work` once a wave. During each call, the source's relation holds that wave's rows alone. It can be repeated. */
export type Waves = (work: () => Promise<void>) => Promise<void>;

/** Asked by a source that is too large. If its rows may come in waves, gives the function that hands them to the writer. */
export type OfferWaves = () => Promise<((waves: Waves) => void) | undefined>;

function grouped<Part extends { bytes: number }>(parts: readonly Part[], bytes: number): Part[][] {
  const groups: Part[][] = [];
  let room = -1;
  for (const part of parts) {
    if (part.bytes > room) {
      groups.push([]);
      room = bytes;
    }
    groups.at(-1)?.push(part);
    room -= part.bytes;
  }
  return groups;
}

/** A view that each wave of at most `bytes` fills in turn. Queries bind to it at any time, but run only within a wave. */
export async function wavedRelation<Part extends { bytes: number }>(
  engine: Engine,
  columns: Column[],
  parts: readonly Part[],
  bytes: number,
  fetch: (group: Part[]) => Promise<{ paths: string[]; rows: Relation | undefined }>,
): Promise<{ relation: Relation; waves: Waves }> {
  const view = `main.${engine.uniqueName()}`;
  const show = ({ sql }: Relation): Promise<void> => engine.run(`CREATE OR REPLACE VIEW ${view} AS ${sql}`);
  const inColumns = (rows: Pick<Relation, 'sql' | 'columns'>): Relation =>
    project(
      rows,
      columns.map((column) => {
        const { name, type } = column;
        const own = findColumn(rows.columns, name);
        return {
          ...column,
          sql: own ? losslessCast(identifier(own.name), own.type, type, name) : cast('NULL', type),
        };
      }),
    );
  const closed = inColumns({
    sql: "FROM range(1) WHERE error('This input comes in waves, and was read outside one.')",
    columns: [],
  });
  await show(closed);
  const waves: Waves = async (work) => {
    for (const group of grouped(parts, bytes)) {
      const { paths, rows } = await fetch(group);
      await show(inColumns(rows ?? emptyRelation(columns)));
      await work();
      await show(closed);
      for (const path of paths) await engine.scratch.discard(path);
    }
  };
  return { relation: { sql: `SELECT * FROM ${view}`, columns }, waves };
}
