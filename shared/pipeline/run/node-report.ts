import type { Metrics, WriteResult } from '../../connectors/connector.js';

/** What one node did. */
export interface NodeReport {
  node: string;
  /** The rows that it gave or wrote. Absent where counting would have cost a pass of its own. */
  rows?: number;
  /**
   * The rows of all its inputs. For a read, these are the rows left after pruning. Absent unless every count is known.
   */
  rowsIn?: number;
  /** Nodes of a fused stage are lazy, so their work shows in the node that writes. */
  durationMs: number;
  read?: Metrics;
  /** How many rows went to quarantine, because they failed a check or could not be parsed. */
  quarantined?: number;
  /** The commonest reasons for quarantine, each with its count of rows. */
  quarantineReasons?: [string, number][];
  write?: WriteResult;
  /** The name and type of each column that it gave. */
  columns?: [string, string][];
  /** The page of the Databricks run that it was part of. */
  databricks?: string;
  /** The versions that it saved in the model registry. */
  models?: { name: string; version: string }[];
  /** The earlier runs that had written some of its tables. It took its rows from the first of them that saved any. */
  resumed?: string[];
  warnings: string[];
  /**
   * The node whose row count this node shares, because its SQL keeps every row. Its own name means its read. Not
   * stored.
   */
  keepsRowsOf?: string;
  /** The reads that this node did for earlier nodes, which had only pinned their source. Not stored. */
  pinnedReads?: Pick<NodeReport, 'node' | 'read' | 'columns' | 'keepsRowsOf'>[];
}
