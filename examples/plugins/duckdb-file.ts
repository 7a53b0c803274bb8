// Reads one table of a DuckDB database file, a range of row ids a partition.
import { resolve } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import { type PluginContext, defineDataSource } from 'lakestep';

const PARTITION_ROWS = 100_000n;
const OPERATORS = new Map([
  ['EqualTo', '='],
  ['GreaterThan', '>'],
  ['GreaterThanOrEqual', '>='],
  ['LessThan', '<'],
  ['LessThanOrEqual', '<='],
]);
/** Types that DDL spells as DuckDB does. Any other is read as text. */
const SAME = /^(BOOLEAN|TINYINT|SMALLINT|INTEGER|BIGINT|FLOAT|DOUBLE|DATE|DECIMAL\(\d+,\d+\))$/;
const RESPELT = new Map([
  ['TIMESTAMP', 'TIMESTAMP_NTZ'],
  ['TIMESTAMP WITH TIME ZONE', 'TIMESTAMP'],
]);

const quoted = (name: unknown, mark = '"') => mark + String(name).replaceAll(mark, mark + mark) + mark;

async function query(instance: DuckDBInstance, sql: string, values: bigint[] = []) {
  const connection = await instance.connect();
  try {
    return (await connection.runAndReadAll(sql, values)).getRowObjects();
  } finally {
    connection.closeSync();
  }
}

function open({ root, path = '' }: PluginContext) {
  return DuckDBInstance.create(resolve(root, path), {
    access_mode: 'READ_ONLY',
    autoinstall_known_extensions: 'false',
  });
}

export default defineDataSource<bigint>({
  name: 'duckdb_file',

  async schema(context) {
    const instance = await open(context);
    try {
      const columns = await query(instance, `DESCRIBE ${quoted(context.options.table)}`);
      const ddl = (type: string) => RESPELT.get(type) ?? (SAME.test(type) ? type : 'STRING');
      return columns
        .map((row) => `${quoted(row.column_name, '`')} ${ddl(String(row.column_type))}`)
        .join(', ');
    } finally {
      instance.closeSync();
    }
  },

  async reader(context) {
    const instance = await open(context);
    const table = quoted(context.options.table);
    const conditions = ['rowid >= ?', 'rowid < ?'];
    const values: bigint[] = [];
    return {
      *pushFilters(filters) {
        for (const filter of filters) {
          const operator = OPERATORS.get(filter.type);
          const value = 'value' in filter && typeof filter.value === 'object' ? filter.value : undefined;
          if (operator && 'column' in filter && value?.type === 'number' && /^-?\d+$/.test(value.value)) {
            conditions.push(`t.${quoted(filter.column[0])} ${operator} ?`);
            values.push(BigInt(value.value));
          } else yield filter;
        }
      },
      async *read(start) {
        // As text, every digit of a decimal or a time survives the trip through JavaScript.
        const list = context.columns.map((name) => `${quoted(name)}::VARCHAR AS ${quoted(name)}`);
        const sql = `SELECT ${list.join(', ')} FROM ${table} AS t WHERE ${conditions.join(' AND ')}`;
        yield* await query(instance, sql, [start, start + PARTITION_ROWS, ...values]);
      },
      async partitions() {
        const [{ last }] = await query(instance, `SELECT coalesce(max(rowid), 0) AS last FROM ${table}`);
        return Array.from(
          { length: Number(BigInt(String(last)) / PARTITION_ROWS) + 1 },
          (_, at) => BigInt(at) * PARTITION_ROWS,
        );
      },
      close: () => instance.closeSync(),
    };
  },
});
