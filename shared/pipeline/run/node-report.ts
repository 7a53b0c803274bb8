import type { Metrics, WriteResult } from '../../connectors/connector.js';

/** What one node did. */
export interface NodeReport {
  node: string;
  /** The rows that it gave or wrote. Absent where counting would have cost a pass of its own. */
  rows?: number;
  /** The rows of all its inputs; of a read, those that pruning left. Absent unless all are known. */
  rowsIn?: number;
  /** Nodes of a fused stage are lazy, so their work shows in the node that writes. */
  durationMs: number;
  read?: Metrics;
  /** The rows that it kept out, having failed a check or the parse. */
  quarantined?: number;
  /** The commonest reasons for that, with their rows. */
  quarantineReasons?: [string, number][];
  write?: WriteResult;
  /** The name and type of each column that it gave. */
  columns?: [string, string][];
  /** The page of the Databricks run that it was part of. */
  databricks?: string;
  /** The versions that it saved in the model registry. */
  models?: { name: string; version: string }[];
  warnings: string[];
  /** Until the run is recorded: the node that it has as many rows as. Its own name stands for its read. */
  keepsRowsOf?: string;
  /** Until the run is recorded: the reads that it did for nodes that only pinned their source. */
  pinnedReads?: Pick<NodeReport, 'node' | 'read' | 'columns' | 'keepsRowsOf'>[];
}
