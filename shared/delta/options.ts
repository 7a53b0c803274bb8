import * as z from 'zod';
import { keys, wholeNumber } from '../options.js';

export const deltaReadOptions = keys({ versionAsOf: wholeNumber.optional() });

export const deltaWriteOptions = keys({
  /** With `txnVersion`: the write is skipped if the table has this version, or a later one, for this id. */
  txnAppId: z.string().min(1).optional(),
  txnVersion: wholeNumber.optional(),
}).refine((options) => (options.txnAppId === undefined) === (options.txnVersion === undefined), {
  error: 'give both "txnAppId" and "txnVersion", or neither',
});
