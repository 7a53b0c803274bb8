// Counting a node's rows would cost a query of its own. So a count is given only where it must equal a known count.
import { type PipelinePlan, takenBy } from '../../config/plan.js';
import type { NodeReport } from './node-report.js';

/** Gives each pinned read the figures from the later stage that did it. */
function mergePinned(reports: ReadonlyMap<string, NodeReport>): void {
  for (const { pinnedReads = [] } of reports.values()) {
    for (const { node, read, ...rest } of pinnedReads) {
      const own = reports.get(node);
      if (own && !own.columns) Object.assign(own, rest, { read: { ...own.read, ...read } });
    }
  }
}

/**
 * Copies a count between a node and an input that has as many rows, whichever lacks it. Returns whether it copied one.
 */
function equate(report: NodeReport, input: { rows?: number } | undefined): boolean {
  if (!input || (report.rows === undefined) === (input.rows === undefined)) return false;
  report.rows ??= input.rows;
  input.rows ??= report.rows;
  return true;
}

/** Fills in the counts of these reports that follow from others. */
export function inferRowCounts(pipeline: PipelinePlan, all: readonly NodeReport[]): void {
  const reports = new Map(all.map((report) => [report.node, report]));
  mergePinned(reports);
  const inputOf = ({ node, keepsRowsOf, read }: NodeReport): { rows?: number } | undefined =>
    keepsRowsOf === node ? read : reports.get(keepsRowsOf ?? '');
  while (all.some((report) => equate(report, inputOf(report))));
  for (const node of pipeline.nodes) {
    const report = reports.get(node.name);
    const inputs = [...(node.read ? [report?.read] : []), ...takenBy(node).map((name) => reports.get(name))];
    const sum = inputs.reduce((total, input) => total + (input?.rows ?? NaN), 0);
    if (report && inputs.length > 0 && !Number.isNaN(sum)) report.rowsIn = sum;
  }
}
