// Needs as IAM statements.
import { type Stack } from 'aws-cdk-lib';
import { PolicyStatement } from 'aws-cdk-lib/aws-iam';
import type { Plan } from '../../shared/config/plan.js';
import { ConfigurationError } from '../../shared/errors.js';
import { connectionsIn } from '../../shared/pipeline/run/stage-secrets.js';
import { providerReference } from '../../shared/secrets/reference.js';
import type { StoreConnection, Stores } from '../../shared/storage/stores.js';
import { entriesOf } from '../bundle/plan-contents.js';
import type { Need } from '../permissions.js';

export interface PolicyScope {
  stack: Stack;
  plan: Plan;
  stores: Stores;
  kmsKeys: readonly string[];
}

const PARAMETER = /\{\{\s*\w+\s*\}\}/g;
const READ = ['s3:GetObject', 's3:GetObjectVersion'];
const WRITE = [...READ, 's3:PutObject', 's3:DeleteObject', 's3:AbortMultipartUpload'];
const READ_STREAM = [
  'DescribeStream',
  'DescribeStreamSummary',
  'ListShards',
  'GetShardIterator',
  'GetRecords',
].map((action) => `kinesis:${action}`);
const LOOKUP = ['glue:GetTable', 'glue:GetPartitions'];
const REGISTER = [
  ...LOOKUP,
  'glue:GetDatabase',
  'glue:CreateDatabase',
  'glue:CreateTable',
  'glue:UpdateTable',
  'glue:BatchCreatePartition',
  'glue:BatchDeletePartition',
];

export function kinesisArn(stack: Stack, stream: string, region = stack.region): string {
  return stream.startsWith('arn:')
    ? stream
    : `arn:${stack.partition}:kinesis:${region}:${stack.account}:stream/${stream}`;
}

/** The bucket of a connection that a function reaches with its own role. */
export function ownBucket(config: { type: string } | StoreConnection): string | undefined {
  if (config.type !== 's3' || !('bucket' in config) || 'endpoint' in config || 'access_key_id' in config)
    return undefined;
  return config.bucket;
}

/** The keys that a path can mean, as IAM patterns. A parameter is a wildcard, and a glob ends in one. */
function keyPatterns(key: string, isPrefix: boolean): string[] {
  const filled = key.replace(PARAMETER, '\0');
  const [plain = ''] = filled.split(/[*?[{$]/);
  const start = plain.replaceAll('\0', '*');
  return isPrefix || key === '' || plain !== filled ? [`${start}*`] : [start, `${start}/*`];
}

/** A glob's matches are found in a list of the folder above its first wildcard. */
function globFolder(key: string): string[] {
  const filled = key.replace(PARAMETER, '\0');
  const wild = filled.search(/[*?[{]/);
  const folder = filled.slice(0, filled.lastIndexOf('/', wild) + 1);
  return wild < 0 ? [] : [folder.replace(/[\0$]/g, '*')];
}

function secretArns(config: unknown, { stack }: PolicyScope): [action: string, arn: string][] {
  return entriesOf(config).flatMap(({ value }): [string, string][] => {
    const secret = providerReference.safeParse(value).data;
    if (!secret) return [];
    const arn = (service: string, resource: string): string =>
      secret.name.startsWith('arn:')
        ? secret.name
        : `arn:${stack.partition}:${service}:${stack.region}:${stack.account}:${resource}`;
    // Secrets Manager adds six random characters to a name.
    if (secret.provider === 'aws_secrets_manager')
      return [['secretsmanager:GetSecretValue', arn('secretsmanager', `secret:${secret.name}-??????`)]];
    if (secret.provider !== 'aws_ssm') return [];
    return [['ssm:GetParameter', arn('ssm', `parameter/${secret.name.replace(/^\/|:.*$/g, '')}`)]];
  });
}

export function statementsFor(needs: readonly Need[], scope: PolicyScope): PolicyStatement[] {
  const { stack, plan, stores, kmsKeys } = scope;
  const allowed = new Map<string, Set<string>>();
  const listed = new Map<string, Set<string>>();
  const add = (to: typeof allowed, key: string, values: string[]): void =>
    void to.set(key, new Set([...(to.get(key) ?? []), ...values]));
  const addSecrets = (config: unknown): void => {
    for (const [action, arn] of secretArns(config, scope)) add(allowed, action, [arn]);
  };

  for (const need of needs) {
    if ('of' in need) {
      addSecrets([need.of, connectionsIn(need.of).map((name) => plan.connections[name])]);
    } else if ('stream' in need) {
      add(allowed, String(READ_STREAM), [kinesisArn(stack, need.stream, need.region)]);
    } else if ('table' in need) {
      const { database, table, region = stack.region, catalog_id = stack.account } = need.table;
      const arns = ['catalog', `database/${database}`, `table/${database}/${table}`].map(
        (resource) => `arn:${stack.partition}:glue:${region}:${catalog_id}:${resource}`,
      );
      add(allowed, String(need.kind === 'lookup' ? LOOKUP : REGISTER), arns);
    } else {
      const { config } = stores.resolve(need.at);
      if (config.type === 'local' || config.type === 'memory') {
        throw new ConfigurationError(
          `${need.at.connection === undefined ? need.at.path : `Connection "${need.at.connection}"`} is ${config.type} storage, which a function cannot reach. Give the environment an s3 connection in its place, and a "state" there.`,
        );
      }
      addSecrets(config);
      const bucket = ownBucket(config);
      if (bucket === undefined) continue;
      const { path = '' } = need.at;
      const { prefix } = stores.address(need.at);
      const inFolder = need.prefix && prefix !== '' && /(^|\/)$/.test(path);
      const patterns = keyPatterns(inFolder ? `${prefix}/` : prefix, need.prefix ?? false);
      const arn = `arn:${stack.partition}:s3:::${bucket}`;
      add(
        allowed,
        String({ read: READ, write: WRITE, delete: [...READ, 's3:DeleteObject'] }[need.kind]),
        patterns.map((each) => `${arn}/${each}`),
      );
      add(listed, arn, need.prefix ? patterns : [...patterns, ...globFolder(prefix)]);
    }
  }
  const statements = [
    ...[...allowed].map(
      ([actions, arns]) => new PolicyStatement({ actions: actions.split(','), resources: [...arns] }),
    ),
    // S3 answers 404 for a missing key, not 403, only to those who may list, and such a request has no prefix.
    ...[...listed].map(
      ([arn, prefixes]) =>
        new PolicyStatement({
          actions: ['s3:ListBucket'],
          resources: [arn],
          conditions: { StringLikeIfExists: { 's3:prefix': [...prefixes] } },
        }),
    ),
  ];
  if (kmsKeys.length === 0 || statements.length === 0) return statements;
  const through = ['s3', 'secretsmanager', 'ssm'].map((service) => `${service}.*.${stack.urlSuffix}`);
  const keys = new PolicyStatement({
    actions: ['kms:Decrypt', 'kms:GenerateDataKey'],
    resources: [...kmsKeys],
    conditions: { StringLike: { 'kms:ViaService': through } },
  });
  return [...statements, keys];
}
