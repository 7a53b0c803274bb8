// The options of each streaming source, spelt as Spark spells them.
import * as z from 'zod';
import { flag, keys, nameList, text, wholeNumber } from '../options.js';
import { secretReference } from '../secrets/reference.js';

const positive = wholeNumber.pipe(z.number().min(1));
const lowered = <const Values extends readonly string[]>(values: Values): z.ZodType<Values[number]> =>
  z.string().toLowerCase().pipe(z.enum(values));
const raised = <const Values extends readonly string[]>(values: Values): z.ZodType<Values[number]> =>
  z.string().toUpperCase().pipe(z.enum(values));

/** Spark takes these as JSON text; YAML can also hold them as they are. Long numbers stay text. */
function fromJson(given: unknown): unknown {
  if (typeof given !== 'string') return given;
  if (!given.trimStart().startsWith('{')) return given.toLowerCase();
  try {
    return JSON.parse(
      given.replace(/"(?:[^"\\]|\\.)*"|(-?\d+)/g, (token, number) => (number ? `"${token}"` : token)),
    );
  } catch {
    return given;
  }
}

const byPartition = z.record(
  z.string(),
  z.record(z.string().regex(/^\d+$/), text.pipe(z.string().regex(/^(-[12]|\d{1,19})$/))),
);
const BY_PARTITION = 'JSON such as {"topic": {"0": 23, "1": -1}}';

/** An instant, as ISO 8601 with a zone or as milliseconds since 1970. */
const instant = z.union(
  [wholeNumber, z.iso.datetime({ offset: true }).transform((time) => Date.parse(time))],
  {
    error: 'expected a time such as 2025-09-01T00:00:00Z, or milliseconds since 1970',
  },
);

function isPattern(source: string): boolean {
  try {
    return Boolean(new RegExp(source));
  } catch {
    return false;
  }
}

export const kafkaOptions = keys({
  'kafka.bootstrap.servers': nameList.pipe(
    z.array(z.string().regex(/^(\w+:\/\/)?[^\s/]+:\d{1,5}$/, 'expected host:port')).min(1),
  ),
  subscribe: nameList.pipe(z.array(z.string().regex(/^[\w.-]+$/, 'expected topic names')).min(1)).optional(),
  subscribePattern: z.string().refine(isPattern, 'expected a regular expression').optional(),
  assign: z
    .preprocess(
      fromJson,
      z.record(z.string(), z.array(wholeNumber).min(1), { error: 'expected JSON such as {"topic": [0, 1]}' }),
    )
    .optional(),
  startingOffsets: z
    .preprocess(
      fromJson,
      z.union([z.enum(['earliest', 'latest']), byPartition], {
        error: `expected earliest, latest or ${BY_PARTITION}`,
      }),
    )
    .default('latest'),
  startingTimestamp: instant.optional(),
  endingOffsets: z
    .preprocess(
      fromJson,
      z.union([z.literal('latest'), byPartition], { error: `expected latest or ${BY_PARTITION}` }),
    )
    .optional(),
  maxOffsetsPerTrigger: positive.optional(),
  failOnDataLoss: flag.default(true),
  includeHeaders: flag.default(false),
  'kafka.isolation.level': lowered(['read_committed', 'read_uncommitted']).default('read_committed'),
  'kafka.client.id': z.string().default('lakestep'),
  'kafka.request.timeout.ms': positive.default(30_000),
  'kafka.security.protocol': raised(['PLAINTEXT', 'SSL', 'SASL_PLAINTEXT', 'SASL_SSL']).default('PLAINTEXT'),
  'kafka.sasl.mechanism': raised(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512', 'OAUTHBEARER']).optional(),
  'kafka.sasl.jaas.config': secretReference.optional(),
  'kafka.sasl.username': text.optional(),
  'kafka.sasl.password': secretReference.optional(),
  'kafka.sasl.token': secretReference.optional(),
  'kafka.ssl.truststore.type': raised(['PEM']).optional(),
  'kafka.ssl.truststore.location': z.string().optional(),
  'kafka.ssl.truststore.certificates': z.string().optional(),
  'kafka.ssl.keystore.type': raised(['PEM']).optional(),
  'kafka.ssl.keystore.certificate.chain': z.string().optional(),
  'kafka.ssl.keystore.key': secretReference.optional(),
  'kafka.ssl.key.password': secretReference.optional(),
  'kafka.ssl.endpoint.identification.algorithm': lowered(['https', '']).default('https'),
}).superRefine((options, context) => {
  const refuse = (message: string): void => context.addIssue({ code: 'custom', message });
  const chosen = (['subscribe', 'subscribePattern', 'assign'] as const).filter(
    (key) => options[key] !== undefined,
  );
  if (chosen.length !== 1)
    refuse(
      `give exactly one of "subscribe", "subscribePattern" and "assign", not ${chosen.join(' and ') || 'none'}`,
    );
  const protocol = options['kafka.security.protocol'];
  const gives = (prefix: string): boolean =>
    Object.keys(options).some((key) => key.startsWith(prefix) && !key.endsWith('.algorithm'));
  const signsIn =
    options['kafka.sasl.jaas.config'] ?? options['kafka.sasl.password'] ?? options['kafka.sasl.token'];
  if (protocol.startsWith('SASL') && signsIn === undefined)
    refuse(
      `${protocol} needs "kafka.sasl.username" and "kafka.sasl.password", "kafka.sasl.jaas.config" or "kafka.sasl.token"`,
    );
  if (!protocol.startsWith('SASL') && gives('kafka.sasl.'))
    refuse('"kafka.sasl" options need "kafka.security.protocol" SASL_SSL or SASL_PLAINTEXT');
  if (!protocol.endsWith('SSL') && gives('kafka.ssl.'))
    refuse('"kafka.ssl" options need "kafka.security.protocol" SSL or SASL_SSL');
  if (
    typeof options.endingOffsets === 'object' &&
    Object.values(options.endingOffsets).some((topic) => Object.values(topic).includes('-2'))
  )
    refuse('"endingOffsets" cannot be -2 (earliest)');
});
export type KafkaOptions = z.output<typeof kafkaOptions>;

export const kinesisOptions = keys({
  streamName: z.string().regex(/^[\w.-]{1,128}$/, 'expected the name of a stream'),
  region: z.string().optional(),
  endpoint: z.url({ protocol: /^https?$/, error: 'expected an http or https URL' }).optional(),
  initialPosition: lowered(['latest', 'earliest', 'trim_horizon']).default('latest'),
  startingTimestamp: instant.optional(),
  maxRecordsPerTrigger: positive.optional(),
  failOnDataLoss: flag.default(true),
  access_key_id: secretReference.optional(),
  secret_access_key: secretReference.optional(),
  session_token: secretReference.optional(),
}).refine((options) => (options.access_key_id === undefined) === (options.secret_access_key === undefined), {
  error: 'give both "access_key_id" and "secret_access_key", or neither',
});

export const deltaStreamOptions = keys({
  readChangeFeed: flag.default(false),
  startingVersion: z
    .union([wholeNumber, z.literal('latest')], { error: 'expected a version or latest' })
    .optional(),
  endingVersion: wholeNumber.optional(),
  maxFilesPerTrigger: positive.optional(),
  ignoreDeletes: flag.default(false),
  skipChangeCommits: flag.default(false),
});

/** Its other options are those of the file format. */
export const fileStreamOptions = keys({
  file_format: z.string().optional(),
  maxFilesPerTrigger: positive.optional(),
  maxBytesPerTrigger: positive.optional(),
  ignoreMissingFiles: flag.default(false),
});

type Options = Record<string, unknown>;

export function splitFileOptions(options: Options = {}): { own: Options; format: Options } {
  const names = Object.keys(fileStreamOptions.shape).map((name) => name.toLowerCase());
  const those = (own: boolean): Options =>
    Object.fromEntries(
      Object.entries(options).filter(([name]) => names.includes(name.toLowerCase()) === own),
    );
  return { own: those(true), format: those(false) };
}

export const socketOptions = keys({
  host: z.string().min(1),
  port: wholeNumber.pipe(z.number().min(1).max(65_535)),
  includeTimestamp: flag.default(false),
});

export const rateOptions = keys({ rowsPerSecond: positive.default(1) });

export const memoryOptions = keys({
  /** Without them, the rows are those of the `memoryStream` that `path` names. */
  rows: z.array(z.record(z.string(), z.unknown())).optional(),
  maxRowsPerTrigger: positive.optional(),
});

interface StreamFormat {
  options: z.ZodType;
  /** Whether it reads a `path` in storage. */
  storage?: boolean;
  /** Whether the Databricks engine can read it. */
  onSpark?: boolean;
  /** The column that holds a message, which `parse_json` parses. */
  payload?: string;
}

export const STREAM_FORMATS = {
  kafka: { options: kafkaOptions, payload: 'value' },
  kinesis: { options: kinesisOptions, payload: 'data' },
  delta_stream: { options: deltaStreamOptions, storage: true, onSpark: true },
  file_stream: { options: fileStreamOptions, storage: true },
  socket: { options: socketOptions, payload: 'value' },
  rate: { options: rateOptions },
  memory: { options: memoryOptions },
} satisfies Record<string, StreamFormat>;
export type StreamFormatName = keyof typeof STREAM_FORMATS;

export function isStreamFormat(name = ''): name is StreamFormatName {
  return Object.hasOwn(STREAM_FORMATS, name);
}

export function streamFormat(name: string | undefined): StreamFormat | undefined {
  return isStreamFormat(name) ? STREAM_FORMATS[name] : undefined;
}

/** Whether a read is the source of a streaming query. */
export function readsStream(read: { format?: string; stream?: boolean } | undefined): boolean {
  return read?.stream === true || isStreamFormat(read?.format?.toLowerCase());
}
