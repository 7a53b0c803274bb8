import type { CatalogTable } from '../catalogs/registry.js';
import type { Relation } from '../engine/relation.js';
import { ConfigurationError, UnsupportedFormatError } from '../errors.js';
import type { Options } from '../formats/format.js';
import { isSingleFile } from '../formats/registry.js';
import { optionProblems, type Problem } from '../options.js';
import type { Filter } from '../sql/filter.js';
import { parseFilter } from '../sql/parse-filter.js';
import type { PathReference } from '../storage/stores.js';
import { DEFAULT_TABLE_FORMAT, TABLE_TITLES } from '../tables/registry.js';
import type { Loading } from '../writes/load.js';
import { modeProblems, modeRule, type ModeSpec } from '../writes/modes.js';
import { pending, type Verdict } from '../writes/verdict.js';
import { type Drift, replacedBy, type WritePlan } from '../writes/write-plan.js';
import type { Session, Sink, TargetState, TargetTraits, WriteResult } from './connector.js';
import { writeConnector } from './registry.js';

/** A write as users write it. */
export interface WriteSpec extends PathReference, ModeSpec {
  format?: string;
  /** The `file#export` of the plugin that `format` names. */
  plugin?: string;
  partition_by?: string[];
  /** Names the writer in the ledger. */
  id?: string;
  /** Adds `_source_file` and `_loaded_at` to the rows of a pipeline's write. */
  add_metadata?: boolean;
  /** Its pipeline's. */
  drift?: Drift;
  options?: Options;
  /** The entry to create or update after the write. */
  catalog?: CatalogTable;
}

/** What is wrong with a write, found without any request. */
export function writeProblems(spec: WriteSpec): Problem[] {
  const { name, write } = writeConnector(spec);
  if (!write) return [{ path: ['format'], message: `format ${name} can be read but not written.` }];
  const { mode = 'append' } = spec;
  const rules: [boolean, string, string][] = [
    [
      !write.modes.includes(mode),
      'mode',
      `format ${name} has no mode ${mode}. Choose from: ${write.modes.join(', ')}.`,
    ],
    [
      spec.replace_where !== undefined && write.kind !== 'table',
      'replace_where',
      `"replace_where" needs a ${TABLE_TITLES} table, not ${name}.`,
    ],
  ];
  return [
    ...rules.filter(([broken]) => broken).map(([, key, message]) => ({ path: [key], message })),
    ...modeProblems(spec),
    ...optionProblems(write.options, spec.options ?? {}).map((each) => ({
      ...each,
      path: ['options', ...each.path],
    })),
  ];
}

export function requireValidWrite(spec: WriteSpec): void {
  const problems = writeProblems(spec);
  if (problems.length > 0)
    throw new ConfigurationError(`Cannot write: ${problems.map((each) => each.message).join(' ')}`);
}

/** What a write's target can do. Undefined for a format that cannot be written. */
export function targetTraits(spec: WriteSpec): TargetTraits | undefined {
  return writeConnector(spec).write;
}

export function isTable(spec: WriteSpec): boolean {
  return targetTraits(spec)?.kind === 'table';
}

/** Whether a write makes one plain file with the name in its path, and not a folder of files. */
export function isOneFile(spec: WriteSpec): boolean {
  return targetTraits(spec)?.kind === 'files' && isSingleFile(spec.path ?? '', spec.partition_by);
}

/** Why a write cannot take its rows a wave at a time. Undefined if it can. */
export function whyNotWriteInWaves(spec: WriteSpec): string | undefined {
  const { name, write } = writeConnector(spec);
  if (modeRule(spec).merge) return `an ${spec.mode} needs all its rows at once`;
  if (!write?.takesWaves) return `format ${name} needs all its rows at once`;
  return isOneFile(spec) ? 'its target is one file, not a folder' : undefined;
}

async function loadSink(spec: WriteSpec): Promise<Sink> {
  const { name, write } = writeConnector(spec);
  if (!write) throw new UnsupportedFormatError(`Format ${name} can be read but not written.`);
  return write.load();
}

/** The columns and the ledger of a write's table. Undefined if the target is no table, or does not exist yet. */
export async function inspectTarget(session: Session, spec: WriteSpec): Promise<TargetState | undefined> {
  if (!hasLedger(spec)) return undefined;
  return (await loadSink(spec)).inspect?.(session, { ...spec, options: spec.options ?? {} });
}

/** Whether a write's target has a ledger that lakestep can read. A managed table has no address that we may read. */
export function hasLedger(spec: WriteSpec): boolean {
  return isTable(spec) && !(spec.catalog && spec.path === undefined);
}

async function replaceWhereOf(
  { params }: Session,
  { replace_where }: WriteSpec,
): Promise<Filter | undefined> {
  return replace_where === undefined ? undefined : parseFilter(replace_where, params);
}

/** What the ledger of a write's table says to each load. A target without a ledger holds none. */
export async function judgeTarget(
  session: Session,
  spec: WriteSpec,
  { loads, loader }: Loading,
): Promise<Verdict[]> {
  const target = await inspectTarget(session, spec);
  if (!target) return loads.map(() => pending());
  const { mode = 'append', keys } = spec;
  const replaces = replacedBy({ mode, replaceWhere: await replaceWhereOf(session, spec) }, target);
  return (await import('../writes/judge.js')).judgeLoads(target.ledger, {
    mode,
    keys,
    replaces,
    loads,
    loader,
  });
}

/** Writes rows to a target, and then updates its entry in the catalog, if it has one. */
export async function writeTarget(
  session: Session,
  relation: Relation,
  spec: WriteSpec,
  extras: Loading & Pick<WritePlan, 'state' | 'expectedState' | 'reads' | 'waves'>,
): Promise<WriteResult> {
  const { mode = 'append', partition_by, options = {}, catalog, ...rest } = spec;
  const entry = catalog && (await (await import('./catalog.js')).reserveEntry(session, catalog, spec));
  if (session.production && targetTraits(spec)?.kind === 'files') {
    session.log.warn(
      `This production write is ${writeConnector(spec).name} files, which have no atomic commit, schema checks or history. Prefer format ${DEFAULT_TABLE_FORMAT.name}.`,
    );
  }
  const replaceWhere = await replaceWhereOf(session, spec);
  const request = { ...rest, ...extras, mode, partitionBy: partition_by, replaceWhere, options };
  const result = await (await loadSink(spec)).write(session, relation, request);
  // This follows a skipped write too: the attempt that committed may have crashed before it got here.
  await entry?.register(relation.columns);
  return result;
}
