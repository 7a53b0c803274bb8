import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Annotations, CfnOutput, Validations } from 'aws-cdk-lib';
import { Code, type IFunction } from 'aws-cdk-lib/aws-lambda';
import { Asset } from 'aws-cdk-lib/aws-s3-assets';
import type { ITopic } from 'aws-cdk-lib/aws-sns';
import type { IStateMachine } from 'aws-cdk-lib/aws-stepfunctions';
import { Construct } from 'constructs';
import type * as z from 'zod';
import { HANDLERS } from '../../functions/aws/deployed.js';
import { isOneCall } from '../../functions/steps/steps.js';
import type { Compiled } from '../../shared/config/compile.js';
import { loadConfig } from '../../shared/config/load.js';
import type { PipelinePlan, Plan } from '../../shared/config/plan.js';
import { awsSchema } from '../../shared/config/schema/aws.js';
import { isJdbcUrl } from '../../shared/databases/options.js';
import { ConfigurationError } from '../../shared/errors.js';
import { isSecretKey } from '../../shared/masking.js';
import { parseOptions } from '../../shared/options.js';
import { bundle } from '../bundle/bundle.js';
import { refuseLiteralSecrets, settingsOf } from '../bundle/literal-secrets.js';
import { addBuckets } from './buckets.js';
import { Deployment } from './deployment.js';
import { Monitoring } from './monitoring.js';
import { addRunFunction, addStateMachine } from './runner.js';
import { SCHEDULED_TIME, addSchedule } from './schedule-trigger.js';
import { addEventSources } from './stream-trigger.js';
import { addUploadTrigger } from './upload-trigger.js';

const LAMBDA_BYTES = 250 * 2 ** 20;

export interface PipelinesProps {
  /** The path of the config. By default `lakestep.yaml`. */
  config?: string;
  /** One of the config's `environments`. */
  env?: string;
  /** Replaces keys of the config's `aws` block. Subnet ids, security group ids and key ARNs may be tokens. */
  aws?: z.input<typeof awsSchema>;
}

/** The pipelines of one `lakestep.yaml` in one environment, with their buckets, triggers and alarms. */
export interface Pipelines {
  /** Every alarm publishes here. */
  readonly alarmTopic: ITopic;
  /** By pipeline. A fused pipeline has none. */
  readonly stateMachines: Readonly<Record<string, IStateMachine>>;
  /** By path, such as `Pipelines/sales/Stages/clean`, for grants that the config cannot tell. */
  readonly functions: Readonly<Record<string, IFunction>>;
}

/** A function's environment is plain text in the template, so no secret goes there. */
function refuseVariableSecrets(plan: Plan): void {
  const places = settingsOf(plan)
    .filter(({ key, value }) =>
      key === 'provider'
        ? value === 'env'
        : (isSecretKey(key) || key === 'url' || isJdbcUrl(value)) && /(?<!\$)\$\{/.test(String(value)),
    )
    .map(({ path }) => `\n  ${path.join('.')}`);
  if (places.length === 0) return;
  throw new ConfigurationError(
    `These keys take a secret from an environment variable, which a deployed function does not have. Write { provider: aws_secrets_manager, name } or { provider: aws_ssm, name } instead.${places.join('')}`,
    { code: 'SECRET_IN_CONFIG' },
  );
}

function addPipeline(
  deployment: Deployment,
  monitoring: Monitoring,
  scope: Construct,
  pipeline: PipelinePlan,
): IStateMachine | undefined {
  const { name, trigger } = pipeline;
  const output = (id: string, value: string): void => void new CfnOutput(scope, id, { value });
  if (addEventSources(deployment, monitoring, scope, pipeline)) {
    monitoring.addPipeline(scope, name, undefined, undefined);
    return undefined;
  }
  const machine = isOneCall(pipeline) ? undefined : addStateMachine(deployment, scope, pipeline);
  const uploads = addUploadTrigger(deployment, scope, pipeline, machine);
  // A batch of uploads that fails is split and tried again, so its dead letters are what to watch.
  const runsOtherwise = !uploads || trigger.schedule !== undefined;
  const run = !machine && runsOtherwise ? addRunFunction(deployment, scope, pipeline) : undefined;
  const input = { scheduledTime: SCHEDULED_TIME };
  if (trigger.schedule && machine)
    addSchedule(deployment, scope, trigger.schedule, {
      arn: machine.stateMachineArn,
      action: 'states:StartExecution',
      input,
    });
  if (trigger.schedule && run) {
    const step = { step: 'run', pipeline: name, input };
    addSchedule(deployment, scope, trigger.schedule, {
      arn: run.functionArn,
      action: 'lambda:InvokeFunction',
      input: step,
    });
  }
  monitoring.addPipeline(
    scope,
    name,
    runsOtherwise ? (machine?.metricFailed() ?? run?.metricErrors()) : undefined,
    uploads,
  );
  if (machine) output('StateMachine', machine.stateMachineArn);
  if (run) output('Function', run.functionName);
  if (uploads) output('DeadLetterQueue', uploads.deadLetters.queueUrl);
  return machine;
}

export async function addCompiled(
  parent: Construct,
  id: string,
  compiled: Compiled,
  overrides: PipelinesProps['aws'] = {},
): Promise<Pipelines> {
  const { plan } = compiled;
  const settings = { ...plan.aws, ...parseOptions(awsSchema, overrides, 'aws') };
  refuseLiteralSecrets(plan);
  refuseVariableSecrets(plan);
  const scope = new Construct(parent, id);
  for (const warning of compiled.warnings) Annotations.of(scope).addWarningV2('lakestep:config', warning);

  const outdir = await mkdtemp(join(tmpdir(), 'lakestep-bundle-'));
  let asset: Asset;
  try {
    const { bytes } = await bundle(compiled, {
      entry: 'functions/aws/deployed.ts',
      exports: HANDLERS,
      platform: `linux-${settings.architecture ?? 'x64'}`,
      copied: settings.copy_packages,
      outdir,
    });
    if (bytes > LAMBDA_BYTES)
      throw new ConfigurationError(
        `The bundle has ${Math.ceil(bytes / 2 ** 20)} MB, and Lambda takes 250. Look at what your transforms import.`,
      );
    // The asset is copied into the cloud assembly here and now.
    asset = new Asset(scope, 'Bundle', { path: outdir });
  } finally {
    await rm(outdir, { recursive: true, force: true });
  }

  Validations.of(scope).acknowledge({
    id: 'Annotation::@aws-cdk/aws-lambda:codeFromBucketObjectVersionNotSpecified',
    reason: "The bundle's key is the hash of its content.",
  });
  const deployment = new Deployment(
    scope,
    plan,
    settings,
    Code.fromBucketV2(asset.bucket, asset.s3ObjectKey),
  );
  addBuckets(deployment);
  const monitoring = new Monitoring(deployment);
  const group = new Construct(scope, 'Pipelines');
  const stateMachines: Record<string, IStateMachine> = {};
  for (const pipeline of plan.pipelines) {
    const machine = addPipeline(deployment, monitoring, new Construct(group, pipeline.name), pipeline);
    if (machine) stateMachines[pipeline.name] = machine;
  }
  return { alarmTopic: monitoring.topic, stateMachines, functions: deployment.functions };
}

/**
 * Adds a config's pipelines to a stack, as one construct. It is asynchronous because it validates SQL and bundles code.
 *
 * @example
 * await addPipelines(stack, 'Pipelines', { config: 'lakestep.yaml', env: 'prod' });
 */
export async function addPipelines(
  scope: Construct,
  id: string,
  props: PipelinesProps = {},
): Promise<Pipelines> {
  return addCompiled(
    scope,
    id,
    await loadConfig(props.config ?? 'lakestep.yaml', { env: props.env }),
    props.aws,
  );
}
