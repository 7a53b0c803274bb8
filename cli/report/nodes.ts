import type { NodeReport } from '../../shared/pipeline/run-node.js';
import type { RunRecord } from '../../shared/pipeline/run-record.js';

/** One node of a run, as the report shows it. */
export interface NodeView {
  name: string;
  dependsOn: string[];
  status: 'done' | 'warned' | 'failed' | 'not run';
  report?: NodeReport;
  rowsIn?: number;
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
  return run.graph.map(({ name, depends_on: dependsOn }) => {
    const report = reportOf(run, name);
    const inputs = [
      ...(report?.read ? [report.read.rows] : []),
      ...dependsOn.map((each) => reportOf(run, each)?.rows),
    ];
    const rowsIn = inputs.reduce((sum: number, rows) => sum + (rows ?? NaN), 0);
    const before = earlier.map((each) => reportOf(each, name)?.columns).find(Boolean);
    const status =
      run.error?.context.node === name
        ? 'failed'
        : !report
          ? 'not run'
          : report.warnings.length > 0
            ? 'warned'
            : 'done';
    return {
      name,
      dependsOn,
      status,
      report,
      rowsIn: inputs.length > 0 && !Number.isNaN(rowsIn) ? rowsIn : undefined,
      schemaChanges: schemaChanges(report?.columns, before),
    };
  });
}
