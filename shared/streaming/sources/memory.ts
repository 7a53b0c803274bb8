import { memoryOptions } from '../../connectors/stream-formats.js';
import { type MemoryTable, jsonLine, memoryTable } from '../../connectors/memory-table.js';
import { parseJson } from '../../formats/json/parser.js';
import { type RecordSource, recordsRelation } from '../../formats/records/records.js';
import { parseOptions } from '../../options.js';
import { parseDdl } from '../../schema/ddl.js';
import { type SourceContext, type StreamSource, batchLimit, horizonOf } from '../source.js';

interface MemoryOffset {
  /** The table's. Its rows end with the process, and the next one's table starts from its first row. */
  id: string;
  rows: number;
}

export function open(context: SourceContext): StreamSource<MemoryOffset> {
  const { path = '', schema = '', options = {} } = context.read;
  const { rows: given, maxRowsPerTrigger } = parseOptions(memoryOptions, options, 'memory');
  const table: Pick<MemoryTable, 'id' | 'lines'> = given
    ? { id: 'config', lines: given.map(jsonLine) }
    : memoryTable(path);
  const length = horizonOf(context, async () => table.lines.length);
  const done = ({ id, rows }: MemoryOffset): number => (id === table.id ? rows : 0);
  return {
    lagUnit: 'row',
    initial: async () => ({ id: table.id, rows: 0 }),
    describe: ({ rows }) => ({ rows }),
    lag: async (offset) => Math.max(0, table.lines.length - done(offset)),
    async next(start) {
      const all = Math.min(await length(), table.lines.length);
      const rows = Math.min(all, done(start) + batchLimit(context, maxRowsPerTrigger));
      return { end: rows > done(start) ? { id: table.id, rows } : undefined, lag: all - rows };
    },
    async read({ engine, log }, { start, end, onReject, rescue }) {
      if (end.id !== table.id)
        log.warn('The rows of an unfinished batch were in the memory of a process that has ended.');
      const records: RecordSource = async (visit) => {
        for (let at = done(start); at < done(end); at++) {
          const record = parseJson(table.lines[at] ?? '{}');
          if (record instanceof Map)
            visit(record, { file: `Memory stream ${path}`.trim(), index: 0, line: at + 1, unit: 'row' });
        }
      };
      return (
        (await recordsRelation(records, { engine, log, schema: parseDdl(schema), onReject, rescue })) ?? null
      );
    },
  };
}
