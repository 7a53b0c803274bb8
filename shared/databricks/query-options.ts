import * as z from 'zod';
import { messageOf } from '../errors.js';
import { keys } from '../options.js';
import { guardSparkQuery } from './spark-sql.js';

export const queryOptions = keys({
  query: z.string().superRefine((sql, context) => {
    try {
      guardSparkQuery(sql);
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) });
    }
  }),
});
