import { parseByteSize } from '../../../byte-size.js';
import { sized } from '../../../message-text.js';
import type { DatabricksConnection } from '../../../storage/workspace/connection.js';

/** About what one function loads comfortably within its time and temp disk. */
const DEFAULT_THRESHOLD = '1GB';

export function autoThreshold({ auto_threshold = DEFAULT_THRESHOLD }: DatabricksConnection): number {
  return parseByteSize(auto_threshold);
}

/** What `engine: auto` does with an input of this size, and why. */
export function autoChoice(
  bytes: number,
  workspace: DatabricksConnection,
): { delegate: boolean; reason: string } {
  const threshold = autoThreshold(workspace);
  if (bytes === Infinity) return { delegate: true, reason: 'only Databricks can read its input' };
  const delegate = bytes > threshold;
  return {
    delegate,
    reason: `its input after pruning is ${sized(bytes)}, ${delegate ? 'over' : 'within'} the threshold of ${sized(threshold)}`,
  };
}
