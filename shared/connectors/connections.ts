import * as z from 'zod';
import { jdbcConnection } from '../databases/options.js';
import { STORE_CONNECTIONS } from '../storage/stores.js';

const CONNECTIONS = [...STORE_CONNECTIONS, jdbcConnection] as const;

/** One entry of `connections`. */
export const connectionSchema = z.discriminatedUnion('type', CONNECTIONS, {
  error: () => `expected one of ${CONNECTIONS.map((each) => each.shape.type.value).join(', ')}`,
});
export type Connection = z.output<typeof connectionSchema>;
