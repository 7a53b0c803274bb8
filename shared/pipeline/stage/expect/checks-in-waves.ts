import type { ExpectGroup } from '../../../config/schema/expect.js';
import type { Session } from '../../../connectors/connector.js';
import type { Relation } from '../../../engine/relation.js';
import { type Waves, waveView } from '../../../engine/waves.js';
import type { RejectLog } from '../../../formats/rejects.js';
import { type Finding, checkedColumns, examineRows, judge } from './checks.js';

export interface WavedChecks {
  groups: readonly ExpectGroup[];
  /** The origin of rows that do not name their file. */
  source: string | null;
  /** Gathers the rows for quarantine, with those that the read could not parse. */
  rejected: RejectLog;
  /** Runs after the last wave and before the commit. `verdict` throws if a check failed; `rows` passed, if counted. */
  conclude(verdict: () => void, rows: number | undefined): Promise<void>;
}

/** Checks rows a wave at a time, and comes to the verdict that all of them together would get. */
export async function checkInWaves(
  session: Session,
  input: Relation,
  waves: Waves,
  { groups, source, rejected, conclude }: WavedChecks,
): Promise<{ relation: Relation; waves: Waves }> {
  const { engine } = session;
  const { relation, during } = await waveView(engine, checkedColumns(session, groups, input));
  const checked: Waves = async (work) => {
    let found: Finding[] = [];
    let total = 0;
    rejected.clear();
    await waves(async () => {
      const { passed, rejects, findings } = await examineRows(session, groups, input, source);
      total += passed.rows ?? NaN;
      found = findings.map((each, at) => ({
        ...each,
        count: each.count + (found[at]?.count ?? 0),
        example: found[at]?.example ?? each.example,
      }));
      for await (const chunk of rejects?.rows ? engine.stream(rejects.sql) : [])
        for (const [file, , row, reason] of chunk)
          rejected.add({
            source: file === null ? null : String(file),
            row: String(row),
            reason: String(reason),
          });
      // After a failed check nothing more is written. The remaining waves run only to complete the counts in the
      // error.
      if (!found.some(({ onFail, count }) => onFail === 'fail' && count > 0)) await during(passed, work);
    });
    const rows = Number.isNaN(total) ? undefined : total;
    await conclude(() => judge(session, groups, found, rows), rows);
  };
  return { relation, waves: checked };
}
