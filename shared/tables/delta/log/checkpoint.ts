// Reads checkpoints. Their file actions and txns stay in Parquet, where the engine queries them.
import pMap from 'p-map';
import type { Engine } from '../../../engine/engine.js';
import { identifier, literal } from '../../../engine/quote.js';
import type { Column } from '../../../schema/types.js';
import { type Location, STORAGE_CONCURRENCY, child } from '../../../storage/object-store.js';
import { type Action, parseAction } from './actions.js';
import { decodePath } from './paths.js';
import { type LogFile, parseLine, readLines } from './segment.js';

/** One Parquet file of a checkpoint, in scratch. */
export interface CheckpointPart {
  scan: string;
  columns: Column[];
}

/** A commit, a compaction or a checkpoint, with the bulk of it left unparsed. */
export interface LogContent {
  /** Protocol, metadata, domains and the like. */
  actions: Action[];
  /** JSON lines of `add`, `remove` and `txn` actions, as they were written. */
  lines: string[];
}

export interface Checkpoint extends LogContent {
  version: number;
  parts: CheckpointPart[];
  /** The parts that hold only file actions. They are fetched on first use, which an append never makes. */
  sidecars(): Promise<CheckpointPart[]>;
}

/** Whether a line is a well-formed `add` or `remove`. Only the engine parses those, since there can be millions. */
function isPlainFileAction(line: string): boolean {
  const plain = line.startsWith('{"add":{')
    ? line.includes('"partitionValues":{')
    : line.startsWith('{"remove":{');
  return plain && line.includes('"path":"') && line.endsWith('}}');
}

export async function readJsonContent(table: Location, key: string): Promise<LogContent> {
  const content: LogContent = { actions: [], lines: [] };
  for (const line of await readLines(table, key)) {
    const action = isPlainFileAction(line) ? undefined : parseLine(table, key, line);
    if (action) content.actions.push(action);
    if (!action || action.add || action.remove || action.txn) content.lines.push(line);
  }
  return content;
}

function openParts(engine: Engine, table: Location, keys: readonly string[]): Promise<CheckpointPart[]> {
  const open = async (key: string): Promise<CheckpointPart> => {
    const path = await engine.scratch.fetch(table.store, { key });
    const scan = `read_parquet(${literal(path)}, hive_partitioning = false)`;
    return { scan, columns: (await engine.relation(`FROM ${scan}`)).columns };
  };
  return pMap(keys, open, { concurrency: STORAGE_CONCURRENCY });
}

async function headActions(engine: Engine, { scan, columns }: CheckpointPart): Promise<Action[]> {
  const names = ['protocol', 'metaData', 'domainMetadata', 'sidecar'].filter((name) =>
    columns.some((column) => column.name === name),
  );
  if (names.length === 0) return [];
  const members = names.map((name) => `${literal(name)}: ${identifier(name)}`).join(', ');
  const present = names.map((name) => `${identifier(name)} IS NOT NULL`).join(' OR ');
  const rows = await engine.texts(
    `SELECT CAST(to_json({${members}}) AS VARCHAR) FROM ${scan} WHERE ${present}`,
  );
  return rows.map(([json]) => parseAction(String(json)));
}

/** Opens a classic, multi-part or V2 checkpoint. */
export async function openCheckpoint(
  engine: Engine,
  table: Location,
  files: readonly LogFile[],
): Promise<Checkpoint> {
  const json = files.find(({ key }) => key.endsWith('.json'));
  const parts = json
    ? []
    : await openParts(
        engine,
        table,
        files.map(({ key }) => key),
      );
  const content: LogContent = json ? await readJsonContent(table, json.key) : { actions: [], lines: [] };
  for (const part of parts) content.actions.push(...(await headActions(engine, part)));
  // Whatever form its path has, a sidecar lies in the table's own `_sidecars`.
  const keys = content.actions.flatMap(({ sidecar }) =>
    sidecar ? child(table, '_delta_log/_sidecars', decodePath(sidecar.path).replace(/^.*\//s, '')).key : [],
  );
  let opened: CheckpointPart[] | undefined;
  const sidecars = async (): Promise<CheckpointPart[]> => (opened ??= await openParts(engine, table, keys));
  return { ...content, version: files[0]?.version ?? -1, parts, sidecars };
}
