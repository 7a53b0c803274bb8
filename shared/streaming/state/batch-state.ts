import type { QueryPlan, StatefulStep } from '../../config/schema/streaming.js';
import type { Engine } from '../../engine/engine.js';
import { conform } from '../../engine/lossless-cast.js';
import { type Relation, emptyRelation } from '../../engine/relation.js';
import { stageRelation, stagedRelation } from '../../engine/staging.js';
import { codeOf } from '../../errors.js';
import type { GuardedQuery } from '../../sql/guard.js';
import type { Input } from '../../sql/run-query.js';
import { type Location, child, uriOf } from '../../storage/object-store.js';
import { type Commit, type StoredState, batchFile, damaged, mismatch } from '../checkpoint.js';
import { aggregate } from './aggregate.js';
import { distinct } from './distinct.js';

const OPERATORS = { aggregate, distinct };
const AFRESH = 'Undo the change, or start afresh with a new "checkpoint_location" and a new target.';

/** Refuses a checkpoint whose steps with state are not this query's. */
export function requireSameSteps(folder: Location, query: QueryPlan, last: Commit | undefined): void {
  if (!last?.columns) return;
  const expected = query.stateful.map(idOf).sort().join(', ') || 'none';
  const actual = Object.keys(last.states).sort().join(', ') || 'none';
  if (expected !== actual)
    throw mismatch(
      `The checkpoint at ${uriOf(folder)} has state for ${actual}, but the query keeps it for ${expected}. ${AFRESH}`,
      'state',
      expected,
      actual,
    );
}

/** Steps without state can come and go around it. */
function idOf(step: StatefulStep, at: number, all: readonly StatefulStep[]): string {
  const earlier = all
    .slice(0, at)
    .filter(({ node, kind }) => node === step.node && kind === step.kind).length;
  return `${step.node}/${step.kind}${earlier || ''}`;
}

/** The state of a query through one batch: what the last one left, and what this one leaves. */
export class BatchState {
  readonly states: Record<string, StoredState> = {};
  lateRows = 0;
  private latest = -Infinity;

  constructor(
    private readonly folder: Location,
    private readonly query: QueryPlan,
    private readonly last: Commit | undefined,
  ) {}

  get watermark(): Commit['watermark'] {
    const used = this.last?.watermark.next;
    const next = Math.max(used ?? -Infinity, this.latest - (this.query.watermark?.delay ?? 0));
    return { used, next: Number.isFinite(next) ? next : undefined };
  }

  async run(
    engine: Engine,
    step: StatefulStep,
    query: GuardedQuery,
    inputs: ReadonlyMap<string, Input>,
  ): Promise<Input> {
    const { folder, last } = this;
    const id = idOf(step, this.query.stateful.indexOf(step), this.query.stateful);
    // Rows of unknown columns are no rows. The step has no state yet, or they would be known.
    if (!last?.states[id] && query.tables.every((table) => !inputs.get(table))) return null;
    const { output, state, fingerprint, lateRows, latest } = await OPERATORS[step.kind]({
      engine,
      query,
      inputs,
      mode: step.mode,
      watermark: this.query.watermark,
      lateBefore: last?.watermark.used,
      closeBefore: last?.watermark.next,
      previous: (expected, like) => this.previous(engine, id, expected, like),
    });
    this.lateRows += lateRows;
    this.latest = Math.max(this.latest, latest ?? -Infinity);
    const { path, columns, rows } = await stageRelation(engine, state);
    const file = batchFile('state', (last?.batch ?? -1) + 1, 'parquet');
    await folder.store.put(child(folder, file).key, { file: path });
    this.states[id] = { fingerprint, file, columns, rows };
    return output;
  }

  private async previous(engine: Engine, id: string, fingerprint: string, like: Relation): Promise<Relation> {
    const stored = this.last?.states[id];
    if (!stored) return emptyRelation(like.columns);
    if (stored.fingerprint !== fingerprint) {
      const message = `The state at ${uriOf(this.folder)} was made by other keys, other aggregates or another output mode. ${AFRESH}`;
      throw mismatch(message, 'state', fingerprint, stored.fingerprint);
    }
    const location = child(this.folder, stored.file);
    const path = await engine.scratch.fetch(location.store, location).catch((cause: unknown) => {
      throw codeOf(cause) === 'OBJECT_NOT_FOUND' ? damaged(`${uriOf(location)} is missing.`, cause) : cause;
    });
    return conform(stagedRelation({ ...stored, path }), like.columns);
  }
}
