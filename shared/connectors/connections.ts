import * as z from 'zod';
import { STORE_CONNECTIONS } from '../storage/stores.js';

const CONNECTIONS = [...STORE_CONNECTIONS] as const;

/** One entry of `connections`. */
export const connectionSchema = z.discriminatedUnion('type', CONNECTIONS, {
  error: () => `expected one of ${CONNECTIONS.map((each) => each.shape.type.value).join(', ')}`,
});
export type Connection = z.output<typeof connectionSchema>;
