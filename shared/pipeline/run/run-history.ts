import pMap from 'p-map';
import { ReadError } from '../../errors.js';
import { STORAGE_CONCURRENCY, folderPrefix, getBytes, listAll } from '../../storage/object-store.js';
import { RUN_RECORD_VERSION, type RunRecord } from './run-record.js';
import { type Runtime, stateLocation } from './runtime.js';

export interface RunQuery {
  pipeline?: string;
  /** Start from the run with this id, or with an id that ends like this. */
  from?: string;
  limit?: number;
}

/** Run records, newest first. Ids sort by time, so only the records that are asked for are fetched. */
export async function listRuns(
  runtime: Runtime,
  { pipeline, from, limit = 20 }: RunQuery = {},
): Promise<RunRecord[]> {
  const { store, key } = await stateLocation(runtime, 'runs', pipeline ?? '');
  const idOf = (path: string): string => path.slice(path.lastIndexOf('/') + 1, -'.json'.length);
  const keys = (await listAll(store, folderPrefix(key)))
    .map((object) => object.key)
    .filter((each) => each.endsWith('.json'))
    .sort((a, b) => (idOf(a) < idOf(b) ? 1 : -1));
  const start = from === undefined ? 0 : keys.findIndex((each) => idOf(each).endsWith(from));
  if (start < 0)
    throw new ReadError(`There is no run ${from}. "lakestep runs" lists them.`, { code: 'SOURCE_NOT_FOUND' });

  async function read(each: string): Promise<RunRecord[]> {
    const text = String(await getBytes(store, each));
    try {
      const record: RunRecord = JSON.parse(text);
      if (record.version === RUN_RECORD_VERSION) return [record];
      runtime.log.warn(`${store.uri(each)} has version ${record.version}, which needs a newer lakestep.`);
    } catch {
      runtime.log.warn(`${store.uri(each)} is not a run record.`);
    }
    return [];
  }
  return (await pMap(keys.slice(start, start + limit), read, { concurrency: STORAGE_CONCURRENCY })).flat();
}

export function durationOf({ startedAt, endedAt }: RunRecord): number {
  return Date.parse(endedAt) - Date.parse(startedAt);
}

export function rowsWritten({ nodes }: RunRecord): number {
  return nodes.reduce((sum, { write }) => sum + (write?.metrics.rows ?? 0), 0);
}

/** What started a run. */
export function causeOf({ uploads = [], scheduledTime }: RunRecord): string {
  const [first, ...rest] = uploads;
  if (first) return `upload ${first.key}${rest.length > 0 ? ` and ${rest.length} more` : ''}`;
  return scheduledTime === undefined ? 'manual' : `schedule ${scheduledTime}`;
}
