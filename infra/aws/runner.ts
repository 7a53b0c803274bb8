import { Rule } from 'aws-cdk-lib/aws-events';
import { SfnStateMachine } from 'aws-cdk-lib/aws-events-targets';
import { PolicyStatement } from 'aws-cdk-lib/aws-iam';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import { SqsDestination } from 'aws-cdk-lib/aws-lambda-destinations';
import { DefinitionBody, LogLevel, StateMachine } from 'aws-cdk-lib/aws-stepfunctions';
import { Construct } from 'constructs';
import { nodeNamed, type PipelinePlan, shareUploads, stagesOf } from '../../shared/config/plan.js';
import { controlNeeds, pipelineNeeds, stageNeeds } from '../permissions.js';
import { compileDefinition } from './definition.js';
import { acknowledge, type Deployment } from './deployment.js';

/** A state machine with a function for each stage, and one that starts and finishes runs. */
export function addStateMachine(
  deployment: Deployment,
  scope: Construct,
  pipeline: PipelinePlan,
): StateMachine {
  const { plan } = deployment;
  const stages = stagesOf(pipeline);
  const control = deployment.addFunction(scope, 'Control', {
    handler: 'step',
    description: `Starts and finishes runs of ${pipeline.name}`,
    needs: controlNeeds(plan, pipeline),
    // A file that "after_load" moves passes through this function's disk.
    size: plan.pipelines.some(
      (each) => each.trigger.upload?.after_load?.move_to && shareUploads(each, pipeline, deployment.stores),
    )
      ? deployment.sizeFor(pipeline.nodes)
      : { memory_mb: 512, timeout_seconds: 120, disk_mb: 512 },
  });
  const group = new Construct(scope, 'Stages');
  const arns = new Map(
    stages.map(({ name, nodes }) => [
      name,
      deployment.addFunction(group, name, {
        handler: 'step',
        description: `Runs stage ${name} of ${pipeline.name}`,
        needs: stageNeeds(plan, pipeline, nodes),
        size: deployment.sizeFor(nodes.map((node) => nodeNamed(pipeline, node))),
      }).functionArn,
    ]),
  );
  const definition = compileDefinition(pipeline.name, stages, {
    control: control.functionArn,
    stage: ({ name }) => arns.get(name) ?? '',
  });
  const machine = new StateMachine(scope, 'Machine', {
    definitionBody: DefinitionBody.fromString(JSON.stringify(definition)),
    logs: { destination: deployment.logs, level: LogLevel.ALL },
    tracingEnabled: true,
  });
  machine.addToRolePolicy(
    new PolicyStatement({
      actions: ['lambda:InvokeFunction'],
      resources: [control.functionArn, ...arns.values()],
    }),
  );
  acknowledge(machine, 'IAM5', 'The actions that deliver logs and traces cannot be limited to a resource.');
  if (stages.some((stage) => stage.waits)) {
    new Rule(scope, 'Stopped', {
      description: `Cancels the outside work of a run of ${pipeline.name} that was stopped`,
      eventPattern: {
        source: ['aws.states'],
        detailType: ['Step Functions Execution Status Change'],
        detail: { stateMachineArn: [machine.stateMachineArn], status: ['ABORTED', 'TIMED_OUT'] },
      },
      targets: [new SfnStateMachine(machine, { deadLetterQueue: deployment.undelivered })],
    });
  }
  return machine;
}

/** The one function of a fused pipeline, for schedules and for runs by hand. */
export function addRunFunction(deployment: Deployment, scope: Construct, pipeline: PipelinePlan): IFunction {
  const run = deployment.addFunction(scope, 'Run', {
    handler: 'step',
    description: `Runs ${pipeline.name}`,
    needs: pipelineNeeds(deployment.plan, pipeline),
    size: deployment.sizeFor(pipeline.nodes),
  });
  run.configureAsyncInvoke({ retryAttempts: 2, onFailure: new SqsDestination(deployment.undelivered) });
  return run;
}
