import { rowJsonSql } from '../engine/render.js';
import { ConfigurationError } from '../errors.js';
import type { Sink } from './connector.js';
import { clearTable, memoryTable } from './memory-table.js';

export const memorySink: Sink = {
  async write({ engine }, relation, { path, mode, txns }) {
    if (path === undefined)
      throw new ConfigurationError('Format memory needs a "path": the name of its memoryStream.');
    const lines = await engine.texts(`SELECT ${rowJsonSql(relation.columns)} FROM (${relation.sql})`);
    const table = memoryTable(path);
    const target = `memory stream ${path}`;
    if (txns.length > 0 && txns.every(({ appId, version }) => (table.txns.get(appId) ?? -1) >= version))
      return { skipped: true, target, metrics: { rows: 0 } };
    if (mode === 'overwrite') clearTable(table);
    table.lines = table.lines.concat(lines.map(([line]) => String(line)));
    for (const { appId, version } of txns) table.txns.set(appId, version);
    return { skipped: false, target, metrics: { rows: lines.length } };
  },
};
