import type { NodeReport } from '../../shared/pipeline/run/node-report.js';
import type { RunRecord } from '../../shared/pipeline/run/run-record.js';
import { describeSchemaChange } from '../../shared/writes/schema-changes.js';

export const NOT_COUNTED = 'not counted';

/** One node of a run, as the report shows it. */
export interface NodeView {
  name: string;
  dependsOn: string[];
  /** `stopped` had started, as nodes that work in waves start together, when one before it failed. */
  status: 'done' | 'warned' | 'failed' | 'stopped' | 'not run';
  report?: NodeReport;
  /** Undefined where it gave none. */
  rowsOut?: number | typeof NOT_COUNTED;
  schemaChanges: string[];
}

function schemaChanges(now: NodeReport['columns'], before: NodeReport['columns']): string[] {
  if (!now || !before) return [];
  const [is, was] = [new Map(now), new Map(before)];
  const retyped = (name: string, type: string): boolean =>
    ![undefined, type, 'VOID'].includes(was.get(name)) && type !== 'VOID';
  return [
    ...now.filter(([name]) => !was.has(name)).map(([name, type]) => `added ${name} ${type}`),
    ...now
      .filter(([name, type]) => retyped(name, type))
      .map(([name, type]) => `${name}: ${was.get(name)} to ${type}`),
    ...before.filter(([name]) => !is.has(name)).map(([name]) => `no longer has ${name}`),
  ];
}

/** `earlier` are the runs before it, newest first: a schema is compared with the last one that its node had. */
export function nodeViews(run: RunRecord, earlier: readonly RunRecord[]): NodeView[] {
  const reportOf = ({ nodes }: RunRecord, name: string): NodeReport | undefined =>
    nodes.find((each) => each.node === name);
  const broken = new Set<string>();
  const statusOf = (name: string, dependsOn: string[], report?: NodeReport): NodeView['status'] => {
    if (run.error?.context.node === name) return 'failed';
    if (!report) return 'not run';
    if (dependsOn.some((each) => broken.has(each))) return 'stopped';
    return report.warnings.length > 0 ? 'warned' : 'done';
  };
  return run.graph.map(({ name, depends_on: dependsOn }) => {
    const report = reportOf(run, name);
    const status = statusOf(name, dependsOn, report);
    if (status === 'failed' || status === 'stopped') broken.add(name);
    const before = earlier.map((each) => reportOf(each, name)?.columns).find(Boolean);
    return {
      name,
      dependsOn,
      status,
      report,
      rowsOut: report && !broken.has(name) ? (report.rows ?? NOT_COUNTED) : undefined,
      schemaChanges:
        report?.write?.schemaChanges?.map(describeSchemaChange) ?? schemaChanges(report?.columns, before),
    };
  });
}
