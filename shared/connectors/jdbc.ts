import { resolve } from 'node:path';
import * as z from 'zod';
import { jdbcReadOptions, withConnection } from '../databases/options.js';
import type { ReadPlan } from '../databases/plan.js';
import { finishRead, readDatabase, readPartition, splitRead } from '../databases/read.js';
import { type DatabaseSource, openDatabase } from '../databases/source.js';
import { ConfigurationError, messageOf } from '../errors.js';
import { parseOptions } from '../options.js';
import { secretsIn } from '../secrets/reference.js';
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

/** How each database and its driver word a refused login. */
const LOGIN_REFUSED =
  /authentication failed|access denied for user|login failed|ORA-01017|incorrect username or password/i;

/** Runs `work` on the source, and once more if the login is refused and its secret has been rotated. */
function withSource<T>(
  session: Session,
  request: ReadRequest,
  work: (source: DatabaseSource) => Promise<T>,
): Promise<T> {
  return session.secrets.renewing(
    secretsIn([session.connections[request.connection ?? ''], request.options]),
    async () => work(await sourceOf(session, request)),
    { isRefusal: (error) => LOGIN_REFUSED.test(messageOf(error)) },
  );
}

export const jdbcSource: Source = {
  read: (session, request) =>
    withSource(session, request, (source) => {
      const { joined } = request;
      return joined
        ? finishRead(source, storedPlan.parse(joined.plan), joined.rows, request)
        : readDatabase(source, request);
    }),
  async split(session, request) {
    const plan = await withSource(session, request, (source) => splitRead(source, request));
    return { parts: plan.queries.length, plan };
  },
  readPart: (session, request, plan, index) =>
    withSource(session, request, (source) => readPartition(source, storedPlan.parse(plan), index)),
};
