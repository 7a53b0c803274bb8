import { writeFileSync } from 'node:fs';
import { withEngine } from '../../shared/engine/engine.js';
import { formatNamed } from '../../shared/formats/registry.js';
import { createLogger } from '../../shared/log.js';
import { mutations, refusals } from './mutations.js';

/** Reads damaged copies of a file to their last value, and returns how many are refused. `onRows` gets the row count of each other one. */
export function readDamaged(
  format: string,
  bytes: Uint8Array,
  count: number,
  options = {},
  onRows?: (rows: number) => void,
): Promise<number> {
  return withEngine({}, async (engine) => {
    const { read } = await formatNamed(format).load();
    return refusals(mutations(bytes, count), async (content) => {
      const path = engine.scratch.path();
      writeFileSync(path, content);
      const relation = await read({
        engine,
        options,
        log: createLogger(() => undefined),
        files: [{ path, uri: 'damaged' }],
      });
      if (relation) await engine.run(`CREATE OR REPLACE TABLE result AS ${relation.sql}`);
      onRows?.(relation ? await engine.count({ ...relation, sql: 'FROM result' }) : 0);
    });
  });
}
