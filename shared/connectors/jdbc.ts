import { resolve } from 'node:path';
import * as z from 'zod';
import { jdbcReadOptions, withConnection } from '../databases/options.js';
import type { ReadPlan } from '../databases/plan.js';
import { finishRead, readDatabase, readPartition, splitRead } from '../databases/read.js';
import { type DatabaseSource, openDatabase } from '../databases/source.js';
import { ConfigurationError } from '../errors.js';
import { parseOptions } from '../options.js';
import type { ReadRequest, Session, Source } from './connector.js';

/** A plan comes back from the staging folder, where `split` put it. */
const storedPlan = z.custom<ReadPlan>(
  (plan) => z.object({ queries: z.array(z.string()) }).safeParse(plan).success,
);

function sourceOf(
  session: Session,
  { connection: name, path, options }: ReadRequest,
): Promise<DatabaseSource> {
  const connection = name === undefined ? undefined : session.connections[name];
  if (connection && connection.type !== 'jdbc')
    throw new ConfigurationError(`Format jdbc cannot use "${name}", a ${connection.type} connection.`);
  return openDatabase(
    { ...session, resolvePath: (file) => resolve(session.plugins.root, file) },
    withConnection(parseOptions(jdbcReadOptions, options, 'jdbc'), connection, path),
  );
}

export const jdbcSource: Source = {
  async read(session, request) {
    const source = await sourceOf(session, request);
    const { joined } = request;
    return joined
      ? finishRead(source, storedPlan.parse(joined.plan), joined.rows)
      : readDatabase(source, request);
  },
  async split(session, request) {
    const plan = await splitRead(await sourceOf(session, request), request);
    return { parts: plan.queries.length, plan };
  },
  readPart: async (session, request, plan, index) =>
    readPartition(await sourceOf(session, request), storedPlan.parse(plan), index),
};
