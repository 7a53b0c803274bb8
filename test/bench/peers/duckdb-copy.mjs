// The floor: bare DuckDB, with no table, checks or statistics. With no arguments it only starts.
import { DuckDBInstance } from '@duckdb/node-api';

const [source, target] = process.argv.slice(2);
const connection = await (await DuckDBInstance.create()).connect();
await connection.run(
  source
    ? `COPY (FROM read_csv('${source}') WHERE amount > 0) TO '${target}' (FORMAT parquet, PARTITION_BY (date))`
    : 'SELECT 1',
);
