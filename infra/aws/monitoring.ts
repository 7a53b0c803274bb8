import { Duration, Stack } from 'aws-cdk-lib';
import {
  Alarm,
  Dashboard,
  GraphWidget,
  type IMetric,
  Metric,
  TextWidget,
  TreatMissingData,
} from 'aws-cdk-lib/aws-cloudwatch';
import { SnsAction } from 'aws-cdk-lib/aws-cloudwatch-actions';
import { PolicyStatement, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import { Topic } from 'aws-cdk-lib/aws-sns';
import { EmailSubscription } from 'aws-cdk-lib/aws-sns-subscriptions';
import type { Construct } from 'constructs';
import { METRIC_NAMESPACE, type MetricName, metricDimensions } from '../../functions/aws/metrics.js';
import type { Deployment } from './deployment.js';
import type { UploadQueues } from './upload-trigger.js';

const PERIOD = { period: Duration.minutes(5) };
const BACKLOG_SECONDS = 3600;

/** The alarms, their topic and the dashboard. */
export class Monitoring {
  readonly topic: Topic;
  private readonly dashboard: Dashboard;

  constructor(private readonly deployment: Deployment) {
    const { scope, settings, undelivered } = deployment;
    this.topic = new Topic(scope, 'Alarms', { enforceSSL: true });
    // The policy that enforces TLS replaces the default one, which let the account's alarms publish.
    this.topic.addToResourcePolicy(
      new PolicyStatement({
        actions: ['sns:Publish'],
        principals: [new ServicePrincipal('cloudwatch.amazonaws.com')],
        resources: [this.topic.topicArn],
        conditions: { StringEquals: { 'aws:SourceAccount': Stack.of(scope).account } },
      }),
    );
    if (settings.alarm_email) this.topic.addSubscription(new EmailSubscription(settings.alarm_email));
    this.dashboard = new Dashboard(scope, 'Dashboard');
    const lost = undelivered.metricApproximateNumberOfMessagesVisible(PERIOD);
    this.alarm(
      scope,
      'Undelivered alarm',
      lost,
      'An event did not reach its pipeline, or a scheduled call failed.',
    );
  }

  alarm(scope: Construct, id: string, metric: IMetric, alarmDescription: string, threshold = 1): void {
    const props = {
      metric,
      threshold,
      alarmDescription,
      evaluationPeriods: 1,
      treatMissingData: TreatMissingData.NOT_BREACHING,
    };
    new Alarm(scope, id, props).addAlarmAction(new SnsAction(this.topic));
  }

  /** `failures` is the platform's own count, which sees crashes too. */
  addPipeline(
    scope: Construct,
    name: string,
    failures: IMetric | undefined,
    uploads: UploadQueues | undefined,
  ): void {
    const dimensionsMap = metricDimensions(this.deployment.plan, name);
    const own = (metricName: MetricName, statistic = 'Sum'): Metric =>
      new Metric({ namespace: METRIC_NAMESPACE, metricName, dimensionsMap, statistic, ...PERIOD });
    const graphs: [title: string, ...metrics: IMetric[]][] = [
      ['Runs', own('Runs'), own('Failures')],
      ['Rows', own('RowsWritten'), own('RowsQuarantined')],
      ['Bytes read', own('BytesRead')],
      ['Duration', own('Duration', 'p50'), own('Duration', 'Maximum')],
    ];
    if (failures) this.alarm(scope, 'Failure alarm', failures, `A run of ${name} failed.`);
    if (uploads) {
      const dead = uploads.deadLetters.metricApproximateNumberOfMessagesVisible(PERIOD);
      const age = uploads.queue.metricApproximateAgeOfOldestMessage(PERIOD);
      this.alarm(
        scope,
        'Dead letter alarm',
        dead,
        `${name} gave up on a file. The dead-letter queue has the reason.`,
      );
      this.alarm(scope, 'Backlog alarm', age, `A file has waited an hour for ${name}.`, BACKLOG_SECONDS);
      const waiting = uploads.queue.metricApproximateNumberOfMessagesVisible({ ...PERIOD, label: 'Waiting' });
      graphs.push(['Files', waiting, dead.with({ label: 'Dead letters' })]);
    }
    const width = Math.floor(24 / graphs.length);
    this.dashboard.addWidgets(new TextWidget({ markdown: `## ${name}`, width: 24, height: 1 }));
    this.dashboard.addWidgets(...graphs.map(([title, ...left]) => new GraphWidget({ title, left, width })));
  }
}
