// A synthesized stack, run on this machine: its own definitions in an interpreter, its own asset in child
// processes with the template's handlers, variables and roles, and its buckets and queues in moto.
import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import {
  ChangeMessageVisibilityCommand,
  CreateQueueCommand,
  DeleteMessageBatchCommand,
  ReceiveMessageCommand,
  SQSClient,
} from '@aws-sdk/client-sqs';
import { chunks } from '../../../shared/grouping.js';
import { ROOT } from '../tools.mjs';
import { startGateway } from './gateway.js';
import { statementsOf } from './iam.js';
import { interpret } from './interpreter.mjs';
import { resolved } from './synth.js';

const ACCOUNT = 'us-east-1:123456789012';

function startFunction(asset: string, { Handler, Timeout }, env, output: string[]) {
  const [file, name] = Handler.split('.');
  const child = fork(join(ROOT, 'test/support/aws/lambda-host.mjs'), [join(asset, `${file}.mjs`), name], {
    cwd: asset,
    env,
    execArgv: [],
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => output.push(String(text)));
  const calls = new Map();
  child.on('message', ({ id, ...answer }) => calls.get(id)(answer));
  child.on('exit', () => calls.forEach((answer) => answer({ error: { errorType: 'Runtime.ExitError' } })));
  async function invoke(event) {
    const id = randomUUID();
    const { result, error } = await new Promise((resolve) => {
      calls.set(id, resolve);
      child.send({ id, event, timeoutMs: Timeout * 1000 });
    });
    if (error) throw Object.assign(new Error(JSON.stringify(error)), { name: error.errorType });
    return result ?? null;
  }
  return { child, invoke };
}

export async function runStack({ template, resources, asset }, moto) {
  const [s3, sqs] = [new S3Client({ ...moto.client, forcePathStyle: true }), new SQSClient(moto.client)];
  const named = (id: string) => id.slice(-40) + (template.Resources[id].Properties?.FifoQueue ? '.fifo' : '');
  function lookUp(id: string, attribute?: string): string {
    const { Type } = template.Resources[id];
    if (Type === 'AWS::SQS::Queue')
      return attribute ? `arn:aws:sqs:${ACCOUNT}:${named(id)}` : `${gateway.url}/123456789012/${named(id)}`;
    if (Type === 'AWS::Lambda::Function') return `arn:aws:lambda:${ACCOUNT}:function:${id}`;
    return attribute === 'Name' ? id : `arn:aws:states:${ACCOUNT}:stateMachine:${id}`;
  }
  const idOf = (arn: string) => arn.split(':').at(-1);
  const [roles, executions, hosts] = [new Map(), new Map(), new Map()];
  const output: string[] = [];
  const payloads: unknown[] = [];
  const hooks = { afterTask: () => {} };

  /** `instance` tells concurrent copies of a function apart. */
  function invoke(id: string, event, instance = 0) {
    const { Properties } = template.Resources[id];
    const key = `${id}/${instance}`;
    if (!hosts.get(key)?.child.connected) {
      roles.set(id, statementsOf(template, { Properties }, lookUp));
      const variables = resolved(Properties.Environment?.Variables ?? {}, lookUp);
      const env = { ...moto.env, ...variables, AWS_ENDPOINT_URL: gateway.url, AWS_ACCESS_KEY_ID: id };
      hosts.set(key, startFunction(asset, Properties, env, output));
    }
    return hosts.get(key).invoke(event);
  }

  function execute(id: string, input, name = randomUUID()) {
    const definition = JSON.parse(resolved(template.Resources[id].Properties.DefinitionString, lookUp));
    const task = async (arn: string, payload, state: string) => {
      const result = await invoke(idOf(arn), payload);
      payloads.push(payload, result);
      hooks.afterTask(name, state);
      return result;
    };
    return interpret(definition, input, task, name);
  }

  const gateway = await startGateway(moto.port, roles, {
    StartExecution({ stateMachineArn, name, input }) {
      const executionArn = `${stateMachineArn.replace('stateMachine', 'execution')}:${name}`;
      const known = executions.get(executionArn);
      if (known) return known.status === 'RUNNING' ? { executionArn } : { __type: 'ExecutionAlreadyExists' };
      executions.set(executionArn, { status: 'RUNNING' });
      execute(idOf(stateMachineArn), JSON.parse(input), name).then((end) =>
        executions.set(executionArn, end),
      );
      return { executionArn };
    },
    DescribeExecution: ({ executionArn }) =>
      executions.get(executionArn) ?? { __type: 'ExecutionDoesNotExist' },
  });
  for (const { Properties } of Object.values(resources('AWS::S3::Bucket')))
    await s3.send(new CreateBucketCommand({ Bucket: Properties.BucketName }));
  for (const { id, Properties } of Object.values(resources('AWS::SQS::Queue'))) {
    const Attributes = Properties.FifoQueue ? { FifoQueue: 'true', ContentBasedDeduplication: 'true' } : {};
    await sqs.send(new CreateQueueCommand({ QueueName: named(id), Attributes }));
  }

  const functionId = (path: string) => resources('AWS::Lambda::Function')[path].id;
  const queueUrl = (path: string) =>
    lookUp(resources('AWS::SQS::Queue')[path].id).replace(gateway.url, moto.url);
  async function receive(QueueUrl: string, most: number) {
    const messages = [];
    const request = {
      QueueUrl,
      MessageAttributeNames: ['All'],
      MessageSystemAttributeNames: ['All'],
      VisibilityTimeout: 900,
    };
    while (messages.length < most) {
      const MaxNumberOfMessages = Math.min(10, most - messages.length);
      const { Messages = [] } = await sqs.send(
        new ReceiveMessageCommand({ ...request, MaxNumberOfMessages }),
      );
      if (Messages.length === 0) break;
      messages.push(...Messages);
    }
    return messages;
  }

  return {
    ...{ s3, sqs, gateway, executions, output, payloads, hooks, queueUrl },
    invoke: (path: string, event, instance = 0) => invoke(functionId(path), event, instance),
    execute: (pipeline: string, input) =>
      execute(resources('AWS::StepFunctions::StateMachine')[`Pipelines/${pipeline}/Machine`].id, input),
    /** Calls a schedule's own target with its own input, as Scheduler does at `time`. */
    fire(pipeline: string, time: string) {
      const { Target } = resources('AWS::Scheduler::Schedule')[`Pipelines/${pipeline}/Schedule 1`].Properties;
      const { Arn, Input } = resolved(Target, lookUp);
      const input = JSON.parse(Input.replace('<aws.scheduler.scheduled-time>', time));
      return Arn.includes(':lambda:') ? invoke(idOf(Arn), input) : execute(idOf(Arn), input);
    },
    /** Does what an event source mapping does with one batch. Gives the batch's size and the messages that stay. */
    async poll(pipeline: string, most = 100, instance = 0) {
      const QueueUrl = queueUrl(`Pipelines/${pipeline}/Uploads/Queue`);
      const messages = await receive(QueueUrl, most);
      if (messages.length === 0) return { received: 0, kept: [] };
      const Records = messages.map(({ MessageId, ReceiptHandle, Body, Attributes }) => ({
        eventSource: 'aws:sqs',
        messageId: MessageId,
        receiptHandle: ReceiptHandle,
        body: Body,
        attributes: Attributes,
      }));
      const answer = await invoke(functionId(`Pipelines/${pipeline}/Uploads/Load`), { Records }, instance);
      const kept = messages.filter(({ MessageId }) =>
        answer.batchItemFailures.some((each) => each.itemIdentifier === MessageId),
      );
      const done = messages.filter((each) => !kept.includes(each));
      for (const some of chunks(done, 10)) {
        const Entries = some.map(({ MessageId: Id, ReceiptHandle }) => ({ Id, ReceiptHandle }));
        await sqs.send(new DeleteMessageBatchCommand({ QueueUrl, Entries }));
      }
      return { received: messages.length, kept };
    },
    /** Ends the pause of messages that a poll kept. One that has come back since then is passed over. */
    async release(pipeline: string, kept) {
      const request = { QueueUrl: queueUrl(`Pipelines/${pipeline}/Uploads/Queue`), VisibilityTimeout: 0 };
      await Promise.allSettled(
        kept.map(({ ReceiptHandle }) =>
          sqs.send(new ChangeMessageVisibilityCommand({ ...request, ReceiptHandle })),
        ),
      );
    },
    async deadLetters(pipeline: string) {
      return (await receive(queueUrl(`Pipelines/${pipeline}/Uploads/Dead letters`), 100)).map(
        ({ Body, MessageAttributes }) => ({
          key: JSON.parse(Body).detail.object.key,
          code: MessageAttributes.code.StringValue,
          reason: MessageAttributes.reason.StringValue,
        }),
      );
    },
    stop() {
      for (const { child } of hosts.values()) child.kill();
      gateway.stop();
    },
  };
}

/** What EventBridge sends for an upload. */
export function uploadEvent(bucket: string, key: string, etag?: string) {
  return {
    id: randomUUID(),
    source: 'aws.s3',
    'detail-type': 'Object Created',
    detail: { bucket: { name: bucket }, object: { key, etag } },
  };
}
