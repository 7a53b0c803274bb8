// Small named texts, such as a cursor, that are committed with the data.
//
// A `txn` action is the only record that every writer carries through checkpoints, that needs no table
// feature, and that fails no concurrent append. It holds just a number, so a text is stored as its length
// under `<prefix><key>/size` and six bytes at a time under `<prefix><key>/0`, `/1`, ...
// The ids are used again by each commit, so they never pile up.
import { ConfigurationError } from '../../../errors.js';
import type { Location } from '../../../storage/object-store.js';
import type { StateChange, WriterState } from '../../../writes/ledger.js';
import type { Txn } from './actions.js';
import { corruptLog } from './segment.js';

export const STATE_PREFIX = 'lakestep/state/v1/';
const CHUNK = 6;
const LARGEST = 16_384;
const ABSENT = -1;

/** The txns that store these values. Undefined removes a key. */
export function stateTxns(state: Readonly<StateChange>): Txn[] {
  return Object.entries(state).flatMap(([key, value]) => {
    const size = value === undefined ? ABSENT : Buffer.byteLength(value);
    if (size > LARGEST)
      throw new ConfigurationError(`State "${key}" has ${size} bytes; a table keeps at most ${LARGEST}.`);
    const padded = Buffer.concat([Buffer.from(value ?? ''), Buffer.alloc(CHUNK)]);
    const chunks = Array.from({ length: Math.ceil(size / CHUNK) }, (_, at) => ({
      appId: `${STATE_PREFIX}${key}/${at}`,
      version: padded.readUIntBE(at * CHUNK, CHUNK),
    }));
    return [{ appId: `${STATE_PREFIX}${key}/size`, version: size }, ...chunks];
  });
}

/** The number that a state's txn has while its key has no value. Undefined if that does not matter. */
export function absentState(appId: string): number | undefined {
  return appId.endsWith('/size') ? ABSENT : undefined;
}

/** The state in a table's txns, which are given as their numbers by id. */
export function parseState(table: Location, versions: ReadonlyMap<string, number>): WriterState {
  const entries = [...versions].flatMap(([appId, size]): [string, string][] => {
    if (!appId.startsWith(STATE_PREFIX) || !appId.endsWith('/size') || size === ABSENT) return [];
    const key = appId.slice(STATE_PREFIX.length, -'/size'.length);
    const bytes = Buffer.alloc(size + CHUNK);
    for (let at = 0; at * CHUNK < size; at++) {
      const chunk = versions.get(`${STATE_PREFIX}${key}/${at}`);
      if (chunk === undefined) throw corruptLog(table, `part of state "${key}" is missing.`);
      bytes.writeUIntBE(chunk, at * CHUNK, CHUNK);
    }
    return [[key, bytes.toString('utf8', 0, size)]];
  });
  return Object.fromEntries(entries);
}
