import { randomBytes } from 'node:crypto';
import { fillPath, resolveParams } from '../../config/params.js';
import type { PipelinePlan } from '../../config/plan.js';
import { digest } from '../../digest.js';
import { ConfigurationError } from '../../errors.js';
import type { Params } from '../../sql/params.js';
import type { PathReference } from '../../storage/stores.js';
import type { Reload } from '../../writes/load.js';

/** One exact version of an uploaded object, in the trigger's connection. */
export interface Upload {
  key: string;
  size: number;
  etag: string;
  versionId?: string;
  /** A digest of the key and the fingerprint. Repeated events for one upload share it. */
  identity: string;
  /** With `tag` and `received`, as in `FileVersion`. A run that an earlier lakestep started has none of the three. */
  fingerprint?: string;
  tag?: string;
  received?: number;
  /** The store no longer has it, so all that is known of it comes from its event. */
  gone?: boolean;
  /** `after_load` has moved it into this folder, where it has the same key. */
  movedTo?: { connection: string; folder: string };
}

/** One execution of a pipeline. It is small, plain JSON, and all that a stage needs besides the plan. */
export interface Run {
  pipeline: string;
  /** Unique to the execution; it sorts by start time and names the staging folder. */
  id: string;
  startedAt: string;
  /** Names the load of a run that has no uploads. Of several runs with the same identity, only the first one writes. */
  identity: string;
  params: Params;
  scheduledTime?: string;
  uploads?: Upload[];
  reload?: Reload;
}

export interface RunOptions {
  /** Values for the pipeline's `params`. */
  params?: Readonly<Record<string, string>>;
  /** Fixes the run's identity, and the day that "today" means. */
  scheduledTime?: Date;
  uploads?: Upload[];
  reload?: Reload;
}

export function newRun(
  pipeline: PipelinePlan,
  { params: given = {}, scheduledTime, uploads, reload }: RunOptions = {},
): Run {
  if (!uploads?.length && pipeline.nodes.some((node) => node.read?.upload)) {
    throw new ConfigurationError(
      `Pipeline "${pipeline.name}" reads an uploaded file. Name one with --upload FILE.`,
    );
  }
  const now = new Date();
  const id = `${now.toISOString().replace(/[-:.]/g, '')}-${randomBytes(6).toString('hex')}`;
  const clock = { time: scheduledTime ?? now, timezone: pipeline.trigger.schedule?.timezone ?? 'UTC' };
  const overrides = Object.entries(given).sort(([a], [b]) => (a < b ? -1 : 1));
  const scheduled = scheduledTime?.toISOString();
  return {
    pipeline: pipeline.name,
    id,
    startedAt: now.toISOString(),
    identity:
      scheduled === undefined ? id : scheduled + (overrides.length > 0 ? `-${digest(overrides)}` : ''),
    params: resolveParams(pipeline.params, given, clock),
    scheduledTime: scheduled,
    uploads,
    reload,
  };
}

/** A read or write with the run's parameters in its path. */
export function withParams<Spec extends PathReference>(spec: Spec, params: Params): Spec {
  return spec.path === undefined ? spec : { ...spec, path: fillPath(spec.path, params) };
}
