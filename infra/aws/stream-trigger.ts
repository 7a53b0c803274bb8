// Lambda's own pollers for Kinesis and Kafka, for queries with an `event_source`.
import { Duration, Stack } from 'aws-cdk-lib';
import { PolicyStatement } from 'aws-cdk-lib/aws-iam';
import { CfnEventSourceMapping, type CfnEventSourceMappingProps } from 'aws-cdk-lib/aws-lambda';
import { Construct } from 'constructs';
import { type PipelinePlan, nodeNamed } from '../../shared/config/plan.js';
import type { QueryPlan } from '../../shared/config/schema/streaming.js';
import { type KafkaOptions, kafkaOptions, kinesisOptions } from '../../shared/connectors/stream-formats.js';
import { ConfigurationError } from '../../shared/errors.js';
import { parseOptions } from '../../shared/options.js';
import { controlNeeds, stageNeeds } from '../permissions.js';
import type { Deployment } from './deployment.js';
import type { Monitoring } from './monitoring.js';
import { kinesisArn } from './policy.js';

type EventSource = NonNullable<QueryPlan['event_source']>;
type Mapping = Omit<CfnEventSourceMappingProps, 'functionName'>;

interface Poller {
  mappings: Record<string, Mapping>;
  statements: PolicyStatement[];
}

const SIGN_INS: Record<string, string> = {
  PLAIN: 'BASIC_AUTH',
  'SCRAM-SHA-256': 'SASL_SCRAM_256_AUTH',
  'SCRAM-SHA-512': 'SASL_SCRAM_512_AUTH',
};
/** What Lambda's pollers need to join a cluster's network. None of it can be limited to a resource. */
const NETWORK_ACTIONS = [
  'CreateNetworkInterface',
  'DescribeNetworkInterfaces',
  'DeleteNetworkInterface',
  'DescribeVpcs',
  'DescribeSubnets',
  'DescribeSecurityGroups',
].map((action) => `ec2:${action}`);

const allow = (actions: string[], ...resources: string[]): PolicyStatement =>
  new PolicyStatement({ actions, resources });

function startOf(latest: boolean, time: number | undefined): Mapping {
  if (time !== undefined) return { startingPosition: 'AT_TIMESTAMP', startingPositionTimestamp: time / 1000 };
  return { startingPosition: latest ? 'LATEST' : 'TRIM_HORIZON' };
}

function kinesisPoller(stack: Stack, given: Record<string, unknown>, { arn }: EventSource): Poller {
  const { streamName, region, initialPosition, startingTimestamp } = parseOptions(
    kinesisOptions,
    given,
    'kinesis',
  );
  const mapping = {
    eventSourceArn: kinesisArn(stack, arn ?? streamName, region),
    ...startOf(initialPosition === 'latest', startingTimestamp),
    // A repeat is known by its place in the shard, so a shard must deliver in order and skip nothing.
    parallelizationFactor: 1,
    maximumRetryAttempts: -1,
    maximumRecordAgeInSeconds: -1,
  };
  return { mappings: { [streamName]: mapping }, statements: [] };
}

function clusterStatements(arn: string, topics: string[], withIam: boolean): PolicyStatement[] {
  const within = (kind: string, name: string): string => `${arn.replace(':cluster/', `:${kind}/`)}/${name}`;
  const reading = [
    'Connect',
    'DescribeGroup',
    'AlterGroup',
    'DescribeTopic',
    'ReadData',
    'DescribeClusterDynamicConfiguration',
  ];
  const resources = [arn, within('group', '*'), ...topics.map((topic) => within('topic', topic))];
  return [
    allow(['kafka:DescribeCluster', 'kafka:DescribeClusterV2', 'kafka:GetBootstrapBrokers'], arn),
    ...(withIam
      ? [
          allow(
            reading.map((action) => `kafka-cluster:${action}`),
            ...resources,
          ),
        ]
      : []),
  ];
}

function kafkaPoller(
  { settings }: Deployment,
  options: KafkaOptions,
  { arn, secret_arn }: EventSource,
): Poller {
  const { subscribe: topics = [], startingOffsets, startingTimestamp, endingOffsets } = options;
  if (typeof startingOffsets !== 'string' || endingOffsets !== undefined)
    throw new ConfigurationError(
      'An "event_source" starts at earliest, latest or a "startingTimestamp", and has no "endingOffsets".',
    );
  const vpc = arn === undefined ? settings.vpc : undefined;
  if (arn === undefined && secret_arn === undefined && !vpc)
    throw new ConfigurationError(
      'Lambda reaches a Kafka cluster by "event_source.arn" (MSK), by "event_source.secret_arn", or through "aws.vpc". Give one.',
    );
  const mechanism = options['kafka.sasl.mechanism'] ?? 'PLAIN';
  const signIn =
    options['kafka.security.protocol'] === 'SSL'
      ? 'CLIENT_CERTIFICATE_TLS_AUTH'
      : arn
        ? 'SASL_SCRAM_512_AUTH'
        : SIGN_INS[mechanism];
  if (secret_arn !== undefined && signIn === undefined)
    throw new ConfigurationError(`An "event_source" cannot sign in with ${mechanism}.`);
  const access = [
    ...(secret_arn === undefined ? [] : [{ type: signIn, uri: secret_arn }]),
    ...(vpc?.subnet_ids ?? []).map((id) => ({ type: 'VPC_SUBNET', uri: `subnet:${id}` })),
    ...(vpc?.security_group_ids ?? []).map((id) => ({
      type: 'VPC_SECURITY_GROUP',
      uri: `security_group:${id}`,
    })),
  ];
  const kafkaBootstrapServers = options['kafka.bootstrap.servers'].map((server) =>
    server.replace(/^\w+:\/\//, ''),
  );
  const mapping = {
    ...(arn === undefined
      ? { selfManagedEventSource: { endpoints: { kafkaBootstrapServers } } }
      : { eventSourceArn: arn }),
    ...startOf(startingOffsets === 'latest', startingTimestamp),
    sourceAccessConfigurations: access.length > 0 ? access : undefined,
  };
  return {
    mappings: Object.fromEntries(topics.map((topic) => [topic, { ...mapping, topics: [topic] }])),
    statements: [
      ...(arn === undefined ? [] : clusterStatements(arn, topics, secret_arn === undefined)),
      ...((arn ?? vpc) ? [allow(NETWORK_ACTIONS, '*')] : []),
      ...(secret_arn === undefined ? [] : [allow(['secretsmanager:GetSecretValue'], secret_arn)]),
    ],
  };
}

/** Returns whether every query of the pipeline is fed by an event source, so that nothing else needs to run it. */
export function addEventSources(
  deployment: Deployment,
  monitoring: Monitoring,
  parent: Construct,
  pipeline: PipelinePlan,
): boolean {
  const { plan } = deployment;
  const queries = pipeline.queries ?? [];
  const batchNodes = pipeline.nodes
    .map(({ name }) => name)
    .filter((name) => !queries.some((query) => query.nodes.includes(name)));
  for (const { event_source: source, source: node, nodes, name } of queries) {
    if (!source) continue;
    const scope = new Construct(parent, `Events of ${node}`);
    const { format, options = {} } = nodeNamed(pipeline, node).read ?? {};
    const { mappings, statements } =
      format === 'kafka'
        ? kafkaPoller(deployment, parseOptions(kafkaOptions, options, 'kafka'), source)
        : kinesisPoller(Stack.of(scope), options, source);
    const all = [...batchNodes, ...nodes];
    const handler = deployment.addFunction(scope, 'Load', {
      handler: 'stream',
      description: `Writes the messages of query ${name} of ${pipeline.name}`,
      needs: [...controlNeeds(plan, pipeline), ...stageNeeds(plan, pipeline, all)],
      statements,
      size: deployment.sizeFor(all.map((each) => nodeNamed(pipeline, each))),
      environment: { LAKESTEP_QUERY: `${pipeline.name}/${node}` },
    });
    for (const [stream, mapping] of Object.entries(mappings)) {
      const batching = {
        batchSize: source.batch_size,
        maximumBatchingWindowInSeconds: source.batch_window_seconds,
      };
      new CfnEventSourceMapping(scope, `From ${stream}`, {
        ...mapping,
        ...batching,
        functionName: handler.functionName,
      });
    }
    const failures = handler.metricErrors({ period: Duration.minutes(5) });
    monitoring.alarm(
      scope,
      'Failure alarm',
      failures,
      `Query ${name} of ${pipeline.name} failed a batch. Lambda repeats it until its messages expire.`,
    );
  }
  return queries.length > 0 && queries.every((query) => query.event_source);
}
