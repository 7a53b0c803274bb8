import { ArnFormat, Duration, Stack } from 'aws-cdk-lib';
import { Rule } from 'aws-cdk-lib/aws-events';
import { SqsQueue } from 'aws-cdk-lib/aws-events-targets';
import { PolicyStatement } from 'aws-cdk-lib/aws-iam';
import { SqsEventSource } from 'aws-cdk-lib/aws-lambda-event-sources';
import type { Queue } from 'aws-cdk-lib/aws-sqs';
import type { StateMachine } from 'aws-cdk-lib/aws-stepfunctions';
import { Construct } from 'constructs';
import type { PipelinePlan } from '../../shared/config/plan.js';
import { replacesRows } from '../../shared/pipeline/triggers/upload.js';
import { folderPrefix } from '../../shared/storage/object-store.js';
import { dispatchNeeds, pipelineNeeds } from '../permissions.js';
import { triggerBucket } from './buckets.js';
import type { Deployment } from './deployment.js';

const CONCURRENCY = 4;
const BATCH_SIZE = 100;
const BATCH_WINDOW_SECONDS = 5;
/** The function gives up on a file itself, with a reason. This only ends what it cannot, such as a run of days. */
const MAX_RECEIVES = 100;

export interface UploadQueues {
  queue: Queue;
  deadLetters: Queue;
}

/** EventBridge may or may not encode keys, so the rule matches only what reads the same either way. The function checks the rest. */
function keyFilter(prefix: string, suffix: string): object | undefined {
  const start = /^[\w./-]*/.exec(prefix)?.[0];
  const end = /[\w.-]*$/.exec(suffix)?.[0];
  if (start) return { key: [{ prefix: start }] };
  return end ? { key: [{ suffix: end }] } : undefined;
}

function machineStatements(machine: StateMachine): PolicyStatement[] {
  const executions = Stack.of(machine).formatArn({
    service: 'states',
    resource: 'execution',
    resourceName: `${machine.stateMachineName}:*`,
    arnFormat: ArnFormat.COLON_RESOURCE_NAME,
  });
  return [
    new PolicyStatement({ actions: ['states:StartExecution'], resources: [machine.stateMachineArn] }),
    new PolicyStatement({ actions: ['states:DescribeExecution'], resources: [executions] }),
  ];
}

/** EventBridge, then a queue, then a function that runs the pipeline itself or in its state machine. */
export function addUploadTrigger(
  deployment: Deployment,
  parent: Construct,
  pipeline: PipelinePlan,
  machine: StateMachine | undefined,
): UploadQueues | undefined {
  const { plan, settings, stores } = deployment;
  const { upload } = pipeline.trigger;
  if (!upload) return undefined;
  const bucket = triggerBucket(deployment, pipeline);
  const scope = new Construct(parent, 'Uploads');
  // Where a later upload replaces rows, two runs at once could commit the older content last.
  const fifo = replacesRows(pipeline) || undefined;
  const batched = pipeline.batchable && !fifo;
  const window = settings.batch_window_seconds ?? BATCH_WINDOW_SECONDS;
  const size = machine
    ? { memory_mb: 1024, timeout_seconds: 900, disk_mb: 1024 }
    : deployment.sizeFor(pipeline.nodes);

  const deadLetters = deployment.addQueue(scope, 'Dead letters', { fifo });
  const queue = deployment.addQueue(scope, 'Queue', {
    fifo,
    contentBasedDeduplication: fifo,
    visibilityTimeout: Duration.seconds(size.timeout_seconds + window + 60),
    deadLetterQueue: { queue: deadLetters, maxReceiveCount: MAX_RECEIVES },
  });
  const prefix = folderPrefix(stores.address({ connection: upload.connection }).prefix) + upload.prefix;
  const object = keyFilter(prefix, upload.suffix);
  new Rule(scope, 'Rule', {
    description: `Uploads for ${pipeline.name}`,
    eventPattern: {
      source: ['aws.s3'],
      detailType: ['Object Created'],
      detail: { bucket: { name: [bucket] }, ...(object && { object }) },
    },
    targets: [
      new SqsQueue(queue, { messageGroupId: fifo && 'uploads', deadLetterQueue: deployment.undelivered }),
    ],
  });

  const loader = deployment.addFunction(scope, 'Load', {
    handler: 'uploads',
    description: `Loads the uploads of ${pipeline.name}`,
    size,
    needs: [...dispatchNeeds(pipeline), ...(machine ? [] : pipelineNeeds(plan, pipeline))],
    statements: [
      new PolicyStatement({ actions: ['sqs:SendMessage'], resources: [deadLetters.queueArn] }),
      ...(machine ? machineStatements(machine) : []),
    ],
    environment: {
      LAKESTEP_PIPELINE: pipeline.name,
      LAKESTEP_QUEUE_URL: queue.queueUrl,
      LAKESTEP_DEAD_LETTER_URL: deadLetters.queueUrl,
      ...(machine && { LAKESTEP_STATE_MACHINE: machine.stateMachineArn }),
    },
  });
  loader.addEventSource(
    new SqsEventSource(queue, {
      batchSize: batched ? BATCH_SIZE : 1,
      maxBatchingWindow: batched ? Duration.seconds(window) : undefined,
      maxConcurrency: settings.upload_concurrency ?? CONCURRENCY,
      reportBatchItemFailures: true,
    }),
  );
  return { queue, deadLetters };
}
