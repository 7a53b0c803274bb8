import * as z from 'zod';
import { messageOf } from '../../errors.js';
import { parseInstant } from '../../instant.js';
import { flag, keys, nameList, text, wholeNumber } from '../../options.js';
import { checkedProperty } from './log/properties.js';

const TIME_ERROR = 'expected a time such as 2025-09-30T03:00:00Z';
const instant = z.union(
  [
    z.date().transform(Number),
    z
      .string()
      .transform(parseInstant)
      .pipe(z.number({ error: TIME_ERROR })),
  ],
  { error: TIME_ERROR },
);

function given(...values: unknown[]): number {
  return values.filter((value) => value !== undefined).length;
}

export const deltaReadOptions = keys({
  versionAsOf: wholeNumber.optional(),
  timestampAsOf: instant.optional(),
  readChangeFeed: flag.optional(),
  startingVersion: wholeNumber.optional(),
  startingTimestamp: instant.optional(),
  endingVersion: wholeNumber.optional(),
  endingTimestamp: instant.optional(),
  allowExternalFiles: flag.optional(),
}).superRefine((options, context) => {
  const travel = given(options.versionAsOf, options.timestampAsOf);
  const starts = given(options.startingVersion, options.startingTimestamp);
  const ends = given(options.endingVersion, options.endingTimestamp);
  const rules: [boolean | undefined, string][] = [
    [travel > 1, 'give "versionAsOf" or "timestampAsOf", not both'],
    [
      options.readChangeFeed && starts !== 1,
      '"readChangeFeed" needs one of "startingVersion" and "startingTimestamp"',
    ],
    [
      options.readChangeFeed && ends + travel > 1,
      'give the change feed one end: "endingVersion" or "endingTimestamp"',
    ],
    [
      !options.readChangeFeed && starts + ends > 0,
      'a starting or ending version or time needs "readChangeFeed"',
    ],
  ];
  for (const [broken, message] of rules) if (broken) context.addIssue({ code: 'custom', message });
});

const texts = z.record(z.string(), text);

const WRITE_OPTIONS = {
  /** With `txnVersion`: the write is skipped if the table has this version, or a later one, for this id. */
  txnAppId: text.pipe(z.string().min(1)).optional(),
  txnVersion: wholeNumber.optional(),
  mergeSchema: flag.optional(),
  overwriteSchema: flag.optional(),
  partitionOverwriteMode: z
    .string()
    .toLowerCase()
    .pipe(z.enum(['static', 'dynamic']))
    .optional(),
  compression: z.enum(['snappy', 'zstd', 'gzip', 'none']).optional(),
  userMetadata: text.optional(),
  properties: texts.optional(),
  comment: text.optional(),
  columnComments: texts.optional(),
  commitTimeoutSeconds: wholeNumber.optional(),
  allowExternalFiles: flag.optional(),
  optimize: flag.optional(),
  clusterBy: nameList.optional(),
  vacuum: flag.optional(),
  vacuumRetentionHours: wholeNumber.optional(),
};

/** The table properties among a write's options. As in Spark, an option that starts with `delta.` is one. */
export function propertiesOf(options: { properties?: Record<string, string> }): Record<string, string> {
  const direct = Object.entries(options).filter(([key]) => /^delta\./i.test(key));
  return { ...options.properties, ...Object.fromEntries(direct.map(([key, value]) => [key, String(value)])) };
}

export const deltaWriteOptions = z.looseObject(WRITE_OPTIONS).superRefine((options, context) => {
  const known = Object.keys(WRITE_OPTIONS);
  const unknown = Object.keys(options).filter((key) => !known.includes(key) && !/^delta\./i.test(key));
  if (unknown.length > 0)
    context.addIssue({ code: 'unrecognized_keys', keys: unknown, message: JSON.stringify(known) });
  if (given(options.txnAppId, options.txnVersion) === 1)
    context.addIssue({ code: 'custom', message: 'give both "txnAppId" and "txnVersion", or neither' });
  for (const [key, value] of Object.entries(propertiesOf(options))) {
    try {
      checkedProperty(key, value);
    } catch (error) {
      context.addIssue({
        code: 'custom',
        message: messageOf(error),
        path: key in options ? [key] : ['properties', key],
      });
    }
  }
});
