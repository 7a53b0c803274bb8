import { Duration, RemovalPolicy, Size, Stack, Validations } from 'aws-cdk-lib';
import { PolicyDocument, PolicyStatement, Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import {
  Architecture,
  CfnFunction,
  type Code,
  Function as LambdaFunction,
  Runtime,
} from 'aws-cdk-lib/aws-lambda';
import { LogGroup, RetentionDays } from 'aws-cdk-lib/aws-logs';
import { Queue, QueueEncryption, type QueueProps } from 'aws-cdk-lib/aws-sqs';
import type { Construct } from 'constructs';
import type { Handlers } from '../../functions/aws/deployed.js';
import type { NodePlan, Plan } from '../../shared/config/plan.js';
import type { AwsSettings, Resources } from '../../shared/config/schema/aws.js';
import { ConfigurationError } from '../../shared/errors.js';
import { CredentialCache } from '../../shared/secrets/credential-cache.js';
import { Stores } from '../../shared/storage/stores.js';
import type { Need } from '../permissions.js';
import { statementsFor } from './policy.js';

const DEFAULTS: Required<Resources> = { memory_mb: 2048, timeout_seconds: 900, disk_mb: 4096 };
const LIMITS: Required<Resources> = { memory_mb: 10_240, timeout_seconds: 900, disk_mb: 10_240 };

/** What Lambda needs to join a VPC. None of it can be limited to a resource. */
const NETWORK_ACTIONS = [
  'ec2:CreateNetworkInterface',
  'ec2:DescribeNetworkInterfaces',
  'ec2:DescribeSubnets',
  'ec2:DeleteNetworkInterface',
  'ec2:AssignPrivateIpAddresses',
  'ec2:UnassignPrivateIpAddresses',
];

export interface FunctionOptions {
  handler: keyof Handlers;
  description: string;
  needs: readonly Need[];
  /** What it may do besides. */
  statements?: readonly PolicyStatement[];
  size: Required<Resources>;
  environment?: Record<string, string>;
  /** Keeps it out of the stack's VPC. */
  public?: boolean;
}

/** Tells cdk-nag why one of its rules does not apply. */
export function acknowledge(scope: Construct, rule: string, reason: string): void {
  Validations.of(scope).acknowledge({ id: `AwsSolutions-${rule}`, reason });
}

/** What all resources of one project and environment share. */
export class Deployment {
  readonly stores: Stores;
  readonly logs: LogGroup;
  /** Events that EventBridge or Scheduler could not hand over, and scheduled calls that failed. */
  readonly undelivered: Queue;
  /** By path in the construct, such as `sales/Stages/clean`. */
  readonly functions: Record<string, LambdaFunction> = {};

  constructor(
    readonly scope: Construct,
    readonly plan: Plan,
    readonly settings: AwsSettings,
    private readonly code: Code,
  ) {
    this.stores = new Stores(plan.connections, { root: '.', secrets: new CredentialCache({}) });
    this.logs = new LogGroup(scope, 'Logs', {
      retention: plan.production ? RetentionDays.THREE_MONTHS : RetentionDays.TWO_WEEKS,
      removalPolicy: plan.production ? RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE : RemovalPolicy.DESTROY,
    });
    this.undelivered = this.addQueue(scope, 'Undelivered');
    acknowledge(this.undelivered, 'SQS3', 'This is a dead-letter queue.');
  }

  /** The size of a function that runs these nodes: for each measure, the most that any asks for. */
  sizeFor(nodes: readonly NodePlan[]): Required<Resources> {
    const most = (key: keyof Resources): number => {
      const asked = nodes.flatMap(({ resources }) => resources?.[key] ?? []);
      const value = asked.length > 0 ? Math.max(...asked) : (this.settings.resources?.[key] ?? DEFAULTS[key]);
      if (value <= LIMITS[key]) return value;
      const names = nodes.map(({ name }) => `"${name}"`).join(', ');
      throw new ConfigurationError(
        `"${key}" is ${value} for ${names}, but Lambda allows at most ${LIMITS[key]}.`,
      );
    };
    return {
      memory_mb: most('memory_mb'),
      timeout_seconds: most('timeout_seconds'),
      disk_mb: most('disk_mb'),
    };
  }

  addQueue(scope: Construct, id: string, props: QueueProps = {}): Queue {
    return new Queue(scope, id, {
      encryption: QueueEncryption.SQS_MANAGED,
      enforceSSL: true,
      retentionPeriod: Duration.days(14),
      ...props,
    });
  }

  /** A function of the bundle, with a role of its own that allows just what it needs. */
  addFunction(scope: Construct, id: string, options: FunctionOptions): LambdaFunction {
    const { plan, stores, settings } = this;
    const { size, needs, statements = [] } = options;
    const vpc = options.public ? undefined : settings.vpc;
    const policy = new PolicyDocument({
      statements: [
        new PolicyStatement({
          actions: ['logs:CreateLogStream', 'logs:PutLogEvents'],
          resources: [this.logs.logGroupArn],
        }),
        ...statementsFor(needs, { stack: Stack.of(scope), plan, stores, kmsKeys: settings.kms_keys ?? [] }),
        ...statements,
        ...(vpc ? [new PolicyStatement({ actions: NETWORK_ACTIONS, resources: ['*'] })] : []),
      ],
    });
    const role = new Role(scope, `${id} role`, {
      assumedBy: new ServicePrincipal('lambda.amazonaws.com'),
      inlinePolicies: { lakestep: policy },
    });
    acknowledge(
      role,
      'IAM5',
      "Wildcards stand for the keys under a path of the config, a secret's random suffix, and a VPC's network interfaces.",
    );
    const added = new LambdaFunction(scope, id, {
      description: options.description,
      code: this.code,
      handler: `index.${options.handler}`,
      runtime: Runtime.NODEJS_24_X,
      architecture: settings.architecture === 'arm64' ? Architecture.ARM_64 : Architecture.X86_64,
      memorySize: size.memory_mb,
      timeout: Duration.seconds(size.timeout_seconds),
      ephemeralStorageSize: Size.mebibytes(size.disk_mb),
      environment: options.environment,
      logGroup: this.logs,
      role,
    });
    acknowledge(
      added,
      'L1',
      'The runtime is pinned to a supported one, so that an update of the CDK does not change it.',
    );
    const resource = added.node.defaultChild;
    if (vpc && resource instanceof CfnFunction)
      resource.vpcConfig = { subnetIds: vpc.subnet_ids, securityGroupIds: vpc.security_group_ids };
    this.functions[added.node.path.slice(this.scope.node.path.length + 1)] = added;
    return added;
  }
}
