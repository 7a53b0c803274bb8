import type { PipelinePlan } from '../../config/plan.js';
import type { Session } from '../../connectors/connector.js';
import type { ReadExtras } from '../../connectors/read.js';
import type { CursorPosition } from '../../databases/stored-cursor.js';
import type { Waves } from '../../engine/waves.js';
import type { ReadNote } from '../../writes/read-memory.js';
import type { Run } from './run.js';
import type { Runtime } from './runtime.js';

/** By the name of the node that read. */
export type Cursors = Record<string, CursorPosition>;

/** By the name of the node that read, and then of the node that writes. */
export type ReadNotes = Record<string, Record<string, ReadNote[]>>;

/** What a node runs in. The session's logger is the node's own. */
export interface NodeContext {
  runtime: Runtime;
  pipeline: PipelinePlan;
  run: Run;
  session: Session;
  /** The rows that the parts of the node's read have staged. */
  joined?: ReadExtras['joined'];
  /** Nothing will try this run's loads again, so no rows need saving for that. */
  once?: boolean;
  /** Shared by the nodes of a stage, as `reads` is. */
  cursors?: Cursors;
  reads?: ReadNotes;
  /** The nodes of the stage, and the waves of each output that is too large to have at once. */
  stage?: { nodes: readonly string[]; waves: Map<string, Waves> };
}
