import { rowJsonSql } from '../engine/render.js';
import { ConfigurationError } from '../errors.js';
import { modeRule } from '../writes/modes.js';
import type { Sink } from './connector.js';
import { clearTable, memoryTable } from './memory-table.js';

export const memorySink: Sink = {
  async write({ engine }, relation, { path, mode, loads }) {
    if (path === undefined)
      throw new ConfigurationError('Format memory needs a "path": the name of its memoryStream.');
    const lines = await engine.texts(`SELECT ${rowJsonSql(relation.columns)} FROM (${relation.sql})`);
    const table = memoryTable(path);
    const target = `memory stream ${path}`;
    if (loads.length > 0 && loads.every(({ id, version }) => (table.loads.get(id) ?? -1) >= version))
      return { skipped: true, target, metrics: { rows: 0 } };
    if (modeRule({ mode }).replaces) clearTable(table);
    table.lines = table.lines.concat(lines.map(([line]) => String(line)));
    for (const { id, version } of loads) table.loads.set(id, version);
    return { skipped: false, target, metrics: { rows: lines.length } };
  },
};
