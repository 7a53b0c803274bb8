// Files that share a commit must give the rows and types that they would give one by one. They do if reading them teaches
// nothing that one file would have passed on to the next, and if no file lacks a column that matters.
import { digest } from '../../digest.js';
import { isHidden } from '../../engine/hidden-columns.js';
import { DataValidationError } from '../../errors.js';
import { formatType, sameType } from '../../schema/ddl.js';
import type { Column } from '../../schema/types.js';
import { untypedAsVoid } from '../../schema/untyped.js';
import { hintFinder, type Guide, type Hint } from '../guide.js';
import { carryTypes, readFiles, type FileSet, type FilesRead, type FilesResult } from './read-files.js';

type Apart = NonNullable<Guide['apart']>;

function mixed(what: string): DataValidationError {
  return new DataValidationError(`The files of this batch have different ${what}.`, { code: 'BATCH_MIXED' });
}

function typesOf({ relation }: FilesResult): Column[] {
  return untypedAsVoid(relation?.columns ?? []).filter((column) => !isHidden(column));
}

/** The hints that the second file would get. */
function hintsAfter(first: FilesResult, request: FilesRead, { roleOf }: Apart): Hint[] {
  const findHint = hintFinder({ hints: request.hints });
  const learnt = typesOf(first).map(({ name, type }): Hint => {
    const spelling = first.spellings?.byColumn.get(name.toLowerCase());
    const known = findHint(name);
    return known?.leeway === 'declared' ? { ...known, spelling } : { name, type, spelling, ...roleOf(name) };
  });
  return [...(request.hints ?? []), ...learnt];
}

/** Reads files as one relation. With `apart`, it fails with `BATCH_MIXED` if that would change the result. */
export async function readTogether(
  set: FileSet,
  given: FilesRead & Pick<Guide, 'apart'>,
): Promise<FilesResult> {
  const { apart } = given;
  if (!apart || set.objects.length < 2) return readFiles(set, given);

  // Nothing is said until it is known that the files go together.
  const warnings = new Set<string>();
  const request = { ...given, log: { ...given.log, warn: (message: string) => void warnings.add(message) } };
  let first: FilesResult | undefined;
  if (apart.isFirst && !carryTypes(set.objects, request)) {
    const onReject = request.onReject && ((): void => undefined);
    first = await readFiles(
      { ...set, objects: set.objects.slice(0, 1) },
      { ...request, onReject, whyNotWaves: undefined },
    );
    request.hints = hintsAfter(first, request, apart);
  }
  const findHint = hintFinder(request);
  const layouts = new Set<string>();
  const result = await readFiles(set, {
    ...request,
    onColumns(_, names, columns = []) {
      const kept = names.filter((name) => apart.lackMatters(name));
      const types = request.schema ? [] : columns.filter(({ name }) => apart.typeMatters(name));
      const parts = [...kept, ...types.map(({ name, type }) => `${name} ${formatType(type)}`)];
      layouts.add(digest([...new Set(parts.map((part) => part.toLowerCase()))].sort()));
    },
  });
  if (layouts.size > 1) throw mixed('columns');
  const isLearnt = ({ name, type }: Column): boolean => {
    const hint = findHint(name);
    return (
      apart.typeMatters(name) &&
      !sameType(type, hint && hint.leeway !== 'guess' ? hint.type : { kind: 'void' })
    );
  };
  if (result.spellings && (result.spellings.inferred || typesOf(result).some(isLearnt)))
    throw mixed('types or spellings');
  for (const message of warnings) given.log.warn(message);
  for (const [name, id] of first?.spellings?.byColumn ?? []) result.spellings?.byColumn.set(name, id);
  return result;
}
