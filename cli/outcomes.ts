import { errorRecord } from '../shared/errors.js';
import { counted } from '../shared/message-text.js';
import type { UploadOutcome } from '../shared/pipeline/triggers/ingest.js';
import { report, reportError } from './terminal.js';

/** Prints what became of some uploads, and sets the exit code if one failed. */
export function reportOutcomes(flags: { json?: boolean }, outcomes: readonly UploadOutcome[]): Promise<void> {
  for (const outcome of outcomes) if (outcome.status === 'failed') reportError(outcome.error);
  const count = (status: UploadOutcome['status']): number =>
    outcomes.filter((each) => each.status === status).length;
  const others = (['unloaded', 'superseded', 'ignored'] as const).flatMap((status) =>
    count(status) > 0 ? `, ${count(status)} ${status}` : [],
  );
  return report(
    flags,
    outcomes.map((each) => ({
      key: each.key,
      status: each.status,
      error: 'error' in each ? errorRecord(each.error) : undefined,
    })),
    () => [
      `${counted(count('loaded'), 'file')} loaded, ${count('already-loaded')} already loaded${others.join('')}, ${count('failed')} failed`,
    ],
  );
}
