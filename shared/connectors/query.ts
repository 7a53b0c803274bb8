import { type RecordBatch, RecordBatchReader } from 'apache-arrow';
import { queryOptions } from '../databricks/query-options.js';
import { guardSparkQuery } from '../databricks/spark-sql.js';
import { executeStatement, resultChunks } from '../databricks/statements.js';
import { openWorkspace } from '../databricks/workspaces.js';
import { relationFromBatches } from '../engine/arrow.js';
import { conform } from '../engine/lossless-cast.js';
import { emptyRelation } from '../engine/relation.js';
import { ConfigurationError, ReadError } from '../errors.js';
import { parseOptions } from '../options.js';
import { formatType, parseType } from '../schema/ddl.js';
import { literalType } from '../sql/params.js';
import type { Source } from './connector.js';

/** One SELECT on a Databricks SQL warehouse. */
export const querySource: Source = {
  async read(session, request) {
    const query = guardSparkQuery(parseOptions(queryOptions, request.options, 'query').query);
    const parameters = query.params.map((name) => {
      const param = session.params[name];
      if (!param)
        throw new ConfigurationError(`The query uses $${name}, which is not one of the pipeline's "params".`);
      return { name, value: param.value, type: formatType(literalType(param)) };
    });
    const workspace = openWorkspace(session, request.connection);
    const statement = await executeStatement(workspace, query.sql, parameters);
    const { schema, total_row_count: total, total_chunk_count: chunks = 0 } = statement.manifest ?? {};
    const columns = (schema?.columns ?? []).map(({ name, type_text }) => ({
      name,
      type: parseType(type_text),
    }));

    async function* batches(): AsyncIterable<RecordBatch> {
      for await (const chunk of resultChunks(workspace, statement)) yield* RecordBatchReader.from(chunk);
    }
    const received = await relationFromBatches(session.engine, batches());
    const relation = received ? conform(received, columns) : emptyRelation(columns);
    const rows = await session.engine.count(relation);
    if (total !== undefined && rows !== total)
      throw new ReadError(`${rows} of the result's ${total} rows came.`, { retryable: true });
    return { relation, metrics: { chunks } };
  },
};
