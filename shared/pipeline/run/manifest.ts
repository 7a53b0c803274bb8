import type { Session } from '../../connectors/connector.js';
import { kept, project, type Relation } from '../../engine/relation.js';
import { ReadError } from '../../errors.js';
import { type Column, storable } from '../../schema/types.js';
import { findObjects } from '../../storage/find-objects.js';
import { child, type Location, uriOf } from '../../storage/object-store.js';
import { createRecord, getRecord } from '../../storage/stored-json.js';
import type { Cursors, ReadNotes } from './node-context.js';
import type { Run } from './run.js';
import { type Runtime, stateLocation } from './runtime.js';

const MANIFEST_VERSION = 1;

export interface StagedOutput {
  kind: 'staged';
  /** In the run's staging folder: the file, or the folder of the files. */
  file: string;
  files: { file: string; size: number }[];
  columns: Column[];
  rows: number;
  /** The files are in the staging folder of this earlier run, which failed between two writes. */
  run?: string;
}

/** How a node's output reaches a later stage. */
export type Output =
  /** A copy of the rows: Parquet in the run's staging folder. */
  | StagedOutput
  /** No copy: the later stage does the node's read itself, at the version that was pinned. */
  | { kind: 'pinned'; pin: unknown }
  /** The rows as Spark wrote them: Parquet files in the node's `spark` folder. */
  | { kind: 'spark'; columns: Column[]; rows: number }
  /** An optional source was missing. */
  | { kind: 'absent' };

/** A node's output, and the cursors and notes of the reads that its rows came from. */
export type Manifest = Output & { cursors?: Cursors; reads?: ReadNotes };

/** A run's staging folder. Addresses in it follow from run and node, so no stage has to pass them on. */
export function stagingOf(runtime: Runtime, run: Pick<Run, 'pipeline' | 'id'>): Promise<Location> {
  return stateLocation(runtime, 'staging', run.pipeline, run.id);
}

function manifestOf(staging: Location, node: string): Location {
  return child(staging, node, 'manifest.json');
}

export function sparkOutputOf(staging: Location, node: string): Location {
  return child(staging, node, 'spark');
}

export async function fetchSparkOutput(
  session: Session,
  staging: Location,
  node: string,
  { columns, rows }: Extract<Output, { kind: 'spark' }>,
): Promise<Relation> {
  const { readFiles } = await import('../../formats/read/read-files.js');
  const found = await findObjects(sparkOutputOf(staging, node));
  const { relation } = await readFiles(
    { store: staging.store, ...found },
    { ...session, options: {}, schema: storable(columns) },
  );
  const present = relation && (await session.engine.count(relation));
  if (!relation || present !== rows)
    throw new ReadError(`Spark wrote ${rows} rows for node "${node}", but ${present} are in staging.`);
  return project(
    { ...relation, rows },
    columns.map((column) => (column.type.kind === 'void' ? { ...column, sql: 'NULL' } : kept(column))),
  );
}

/** A node's first manifest is never replaced, so that a repeated stage cannot change what later stages have read. */
export function putManifest(staging: Location, node: string, output: Manifest): Promise<boolean> {
  return createRecord(manifestOf(staging, node), MANIFEST_VERSION, output);
}

export function findManifest(staging: Location, node: string): Promise<Manifest | undefined> {
  return getRecord<Manifest>(manifestOf(staging, node), MANIFEST_VERSION);
}

/** The folder that a staged output's file names start from. */
export function stagedIn(staging: Location, { run }: StagedOutput): Location {
  return run === undefined ? staging : { ...staging, key: staging.key.replace(/[^/]+$/, run) };
}

export async function getManifest(staging: Location, node: string): Promise<Manifest> {
  const output = await findManifest(staging, node);
  if (!output)
    throw new ReadError(
      `The output of node "${node}" is not at ${uriOf(manifestOf(staging, node))}. Its stage must run first.`,
    );
  return output;
}
