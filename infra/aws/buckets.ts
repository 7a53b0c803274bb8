import { CustomResource, Duration, RemovalPolicy, Stack } from 'aws-cdk-lib';
import { PolicyStatement } from 'aws-cdk-lib/aws-iam';
import { BlockPublicAccess, Bucket, BucketEncryption, CfnBucket } from 'aws-cdk-lib/aws-s3';
import { Construct } from 'constructs';
import type { PipelinePlan } from '../../shared/config/plan.js';
import { ConfigurationError } from '../../shared/errors.js';
import { suggestion } from '../../shared/message-text.js';
import { joinKey } from '../../shared/storage/object-store.js';
import { type Deployment, acknowledge } from './deployment.js';
import { ownBucket } from './policy.js';

const STAGING_DAYS = 7;

/** The bucket whose uploads start a pipeline. */
export function triggerBucket({ stores }: Deployment, { name, trigger }: PipelinePlan): string | undefined {
  if (!trigger.upload) return undefined;
  const { connection } = trigger.upload;
  const { config } = stores.resolve({ connection });
  if (config.type === 's3' && config.endpoint === undefined) return config.bucket;
  throw new ConfigurationError(
    `Pipeline "${name}" starts on uploads to "${connection}", which is not a bucket of Amazon S3, so no event would reach it. Give the environment an s3 connection of that name.`,
  );
}

function createBucket(deployment: Deployment, scope: Construct, name: string, sendsEvents: boolean): void {
  const { plan, stores, settings } = deployment;
  const state = stores.address(plan.state);
  const staging = {
    prefix: `${joinKey(state.prefix, 'staging')}/`,
    expiration: Duration.days(settings.staging_days ?? STAGING_DAYS),
  };
  const bucket = new Bucket(scope, name, {
    bucketName: name,
    encryption: BucketEncryption.S3_MANAGED,
    blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
    enforceSSL: true,
    removalPolicy: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE,
    lifecycleRules: [
      { abortIncompleteMultipartUploadAfter: Duration.days(1) },
      ...(state.container === `s3://${name}` ? [staging] : []),
    ],
  });
  acknowledge(
    bucket,
    'S1',
    "Each table's log and the run records tell what was written. For access logs, bring a bucket with existing_buckets.",
  );
  const resource = bucket.node.defaultChild;
  if (sendsEvents && resource instanceof CfnBucket)
    resource.notificationConfiguration = { eventBridgeConfiguration: { eventBridgeEnabled: true } };
}

/** Creates the buckets of the connections, except existing ones, and makes triggers' buckets send events. */
export function addBuckets(deployment: Deployment): void {
  const { plan, settings } = deployment;
  const scope = new Construct(deployment.scope, 'Buckets');
  const existing = settings.existing_buckets ?? [];
  const named = Object.values(plan.connections).flatMap((connection) => ownBucket(connection) ?? []);
  const triggers = new Set(plan.pipelines.flatMap((pipeline) => triggerBucket(deployment, pipeline) ?? []));
  const unknown = existing.find((name) => !named.includes(name) && !triggers.has(name));
  if (unknown !== undefined)
    throw new ConfigurationError(
      `"existing_buckets" has "${unknown}", the bucket of no connection.${suggestion(unknown, named)}`,
    );

  const created = new Set(named.filter((name) => !existing.includes(name)));
  for (const name of created) createBucket(deployment, scope, name, triggers.has(name));

  const foreign = [...triggers].filter((name) => !created.has(name));
  if (foreign.length === 0) return;
  const { functionArn } = deployment.addFunction(scope, 'Events', {
    handler: 'bucketEvents',
    description: 'Makes existing buckets send events to EventBridge, and keeps their other notifications',
    size: { memory_mb: 512, timeout_seconds: 60, disk_mb: 512 },
    public: true,
    needs: [],
    statements: [
      new PolicyStatement({
        actions: ['s3:GetBucketNotification', 's3:PutBucketNotification'],
        resources: foreign.map((name) => `arn:${Stack.of(scope).partition}:s3:::${name}`),
      }),
    ],
  });
  for (const name of foreign) {
    new CustomResource(scope, `${name} events`, {
      resourceType: 'Custom::LakestepBucketEvents',
      serviceToken: functionArn,
      serviceTimeout: Duration.minutes(5),
      properties: { Bucket: name },
    });
  }
}
