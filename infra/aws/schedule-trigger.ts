import { Stack } from 'aws-cdk-lib';
import { PolicyDocument, PolicyStatement, Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import { CfnSchedule } from 'aws-cdk-lib/aws-scheduler';
import type { Construct } from 'constructs';
import type { PipelinePlan } from '../../shared/config/plan.js';
import { schedulerExpressions } from './cron.js';
import type { Deployment } from './deployment.js';

/** Scheduler puts the time that a call was due in its place, however late or often the call is made. */
export const SCHEDULED_TIME = '<aws.scheduler.scheduled-time>';

export interface ScheduleTarget {
  arn: string;
  action: 'states:StartExecution' | 'lambda:InvokeFunction';
  input: object;
}

export function addSchedule(
  { undelivered }: Deployment,
  scope: Construct,
  { cron, timezone }: NonNullable<PipelinePlan['trigger']['schedule']>,
  { arn, action, input }: ScheduleTarget,
): void {
  const statements = [
    new PolicyStatement({ actions: [action], resources: [arn] }),
    new PolicyStatement({ actions: ['sqs:SendMessage'], resources: [undelivered.queueArn] }),
  ];
  const { roleArn } = new Role(scope, 'Schedule role', {
    assumedBy: new ServicePrincipal('scheduler.amazonaws.com', {
      conditions: { StringEquals: { 'aws:SourceAccount': Stack.of(scope).account } },
    }),
    inlinePolicies: { lakestep: new PolicyDocument({ statements }) },
  });
  for (const [at, scheduleExpression] of schedulerExpressions(cron).entries()) {
    new CfnSchedule(scope, `Schedule ${at + 1}`, {
      scheduleExpression,
      scheduleExpressionTimezone: timezone,
      flexibleTimeWindow: { mode: 'OFF' },
      target: { arn, roleArn, input: JSON.stringify(input), deadLetterConfig: { arn: undelivered.queueArn } },
    });
  }
}
