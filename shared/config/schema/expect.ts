import * as z from 'zod';
import { flag, keys, nameList, text } from '../../options.js';

const conditions = z.union([z.string().transform((one) => [one]), z.array(z.string())], {
  error: 'expected a SQL condition or a list of them',
});

const groupSchema = keys({
  not_empty: flag.optional(),
  /** Columns that must be present. */
  columns: nameList.optional(),
  not_null: nameList.optional(),
  /** The columns of one key. */
  unique: nameList.optional(),
  accepted_values: z.record(z.string(), z.array(text).min(1)).optional(),
  /** Conditions that must be true of each row. */
  sql: conditions.optional(),
  on_fail: z.enum(['fail', 'warn', 'quarantine']).default('fail'),
  quarantine: keys({
    connection: z.string().optional(),
    path: text.optional(),
    table: z.string().optional(),
  }).optional(),
});

/** One group of checks, or a list of groups with an `on_fail` each. */
export const expectSchema = z.union([groupSchema, z.array(groupSchema).min(1)], {
  error: 'expected checks such as not_null, or a list of groups of them',
});

export type ExpectGroup = z.output<typeof groupSchema>;
