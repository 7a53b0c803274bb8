// Any value may refer to any earlier one, so a pickle is held in memory whole, where it takes many times its size.
import { availableMemory } from '../../engine/engine.js';
import { counted } from '../../message-text.js';

const ADVICE = 'the most that this memory allows. A pickle cannot be streamed, so save it as Parquet';

export function requireModestSize(bytes: number): void {
  const most = Math.min(128, Math.floor(availableMemory() / 2 ** 25));
  if (bytes > most * 2 ** 20) throw new RangeError(`it is over ${most} MB, ${ADVICE}`);
}

/** An array's value may take one byte in the file, and a range's none, but each takes about 70 in memory. */
export function requireFewValues(count: number): void {
  if (count < 100_000) return;
  const most = Math.min(2 ** 27, Math.floor(availableMemory() / 128));
  if (count > most) throw new RangeError(`its arrays have over ${counted(most, 'value')}, ${ADVICE}`);
}
