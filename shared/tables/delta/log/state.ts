// Small named texts, such as a cursor, that are committed with the data.
//
// A `txn` action is the only record that every writer carries through checkpoints, that needs no table
// feature, and that fails no concurrent append. It holds just a number, so a text is stored as its length
// under `<prefix><key>/size` and six bytes at a time under `<prefix><key>/0`, `/1`, ...
// The ids are used again by each commit, so they never pile up.
import type { Engine } from '../../../engine/engine.js';
import { ConfigurationError } from '../../../errors.js';
import type { WriterState } from '../../../writes/ledger.js';
import type { Txn } from './actions.js';
import { corruptLog } from './segment.js';
import { type Snapshot, txnVersions } from './snapshot.js';

const PREFIX = 'lakestep/state/v1/';
const CHUNK = 6;
const LARGEST = 16_384;
const ABSENT = -1;

/** The txns that store these values. Undefined removes a key. */
export function stateTxns(state: Readonly<Record<string, string | undefined>>): Txn[] {
  return Object.entries(state).flatMap(([key, value]) => {
    const size = value === undefined ? ABSENT : Buffer.byteLength(value);
    if (size > LARGEST)
      throw new ConfigurationError(`State "${key}" has ${size} bytes; a table keeps at most ${LARGEST}.`);
    const padded = Buffer.concat([Buffer.from(value ?? ''), Buffer.alloc(CHUNK)]);
    const chunks = Array.from({ length: Math.ceil(size / CHUNK) }, (_, at) => ({
      appId: `${PREFIX}${key}/${at}`,
      version: padded.readUIntBE(at * CHUNK, CHUNK),
    }));
    return [{ appId: `${PREFIX}${key}/size`, version: size }, ...chunks];
  });
}

export async function readState(engine: Engine, snapshot: Snapshot): Promise<WriterState> {
  const versions = await txnVersions(engine, snapshot, [], PREFIX);
  const entries = [...versions].flatMap(([appId, size]): [string, string][] => {
    if (!appId.endsWith('/size') || size === ABSENT) return [];
    const key = appId.slice(PREFIX.length, -'/size'.length);
    const bytes = Buffer.alloc(size + CHUNK);
    for (let at = 0; at * CHUNK < size; at++) {
      const chunk = versions.get(`${PREFIX}${key}/${at}`);
      if (chunk === undefined) throw corruptLog(snapshot.table, `part of state "${key}" is missing.`);
      bytes.writeUIntBE(chunk, at * CHUNK, CHUNK);
    }
    return [[key, bytes.toString('utf8', 0, size)]];
  });
  return Object.fromEntries(entries);
}
