// Metrics go out as log lines in CloudWatch's embedded metric format: no request, and no permission.
import type { Plan } from '../../shared/config/plan.js';
import type { NodeReport } from '../../shared/pipeline/run/node-report.js';
import type { RunRecord } from '../../shared/pipeline/run/run-record.js';

export const METRIC_NAMESPACE = 'lakestep';

const UNITS = {
  Runs: 'Count',
  Failures: 'Count',
  RowsWritten: 'Count',
  RowsQuarantined: 'Count',
  BytesRead: 'Bytes',
  Duration: 'Milliseconds',
  DeadLetters: 'Count',
};
export type MetricName = keyof typeof UNITS;

export function metricDimensions(
  { project, environment = 'default' }: Plan,
  pipeline: string,
): Record<string, string> {
  return { Project: project, Environment: environment, Pipeline: pipeline };
}

export function putMetrics(plan: Plan, pipeline: string, values: Partial<Record<MetricName, number>>): void {
  const dimensions = metricDimensions(plan, pipeline);
  const directive = {
    Namespace: METRIC_NAMESPACE,
    Dimensions: [Object.keys(dimensions)],
    Metrics: Object.entries(UNITS).flatMap(([Name, Unit]) => (Name in values ? { Name, Unit } : [])),
  };
  const line = { _aws: { Timestamp: Date.now(), CloudWatchMetrics: [directive] }, ...dimensions, ...values };
  // Lambda's console.log adds a prefix, after which the line is no longer a metric.
  process.stdout.write(`${JSON.stringify(line)}\n`);
}

export function putRunMetrics(plan: Plan, record: RunRecord): void {
  const total = (of: (node: NodeReport) => number | undefined): number =>
    record.nodes.reduce((sum, node) => sum + (of(node) ?? 0), 0);
  putMetrics(plan, record.pipeline, {
    Runs: 1,
    Failures: record.status === 'failed' ? 1 : 0,
    RowsWritten: total((node) => node.write?.metrics.rows),
    RowsQuarantined: total((node) => node.quarantined),
    BytesRead: total((node) => node.read?.bytes),
    Duration: Date.parse(record.endedAt) - Date.parse(record.startedAt),
  });
}

/** Runs a pipeline in this function, and counts the run however it ends. */
export async function measured<T>(plan: Plan, pipeline: string, run: () => Promise<T>): Promise<T> {
  try {
    return await run();
  } catch (error) {
    putMetrics(plan, pipeline, { Runs: 1, Failures: 1 });
    throw error;
  }
}
