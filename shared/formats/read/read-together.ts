// Files that share a commit must give the rows and types that they would give one by one. They do if reading them teaches
// nothing that one file would have passed on to the next, and if no file lacks a column that matters.
import { digest } from '../../digest.js';
import { isHidden } from '../../engine/hidden-columns.js';
import { DataValidationError } from '../../errors.js';
import { formatType } from '../../schema/ddl.js';
import { leafChanges } from '../../schema/leaves.js';
import { type Column, findColumn, VOID } from '../../schema/types.js';
import { untypedAsVoid } from '../../schema/untyped.js';
import { type Guide, type Hint, hintFinder, typeAfter } from '../guide.js';
import { carryTypes, type FileSet, type FilesRead, type FilesResult, readFiles } from './read-files.js';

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
    const known = findHint(name);
    const spelling = first.spellings?.byColumn.get(name.toLowerCase()) ?? known?.spelling;
    if (known?.leeway === 'declared') return { ...known, spelling };
    return { ...known, name, type: typeAfter(known, type), spelling, ...roleOf(name) };
  });
  const findLearnt = hintFinder({ hints: learnt });
  return [...(request.hints ?? []).filter(({ name }) => !findLearnt(name)), ...learnt];
}

/** Whether a read has found a type or a spelling that it was not told. */
function hasLearnt(result: FilesResult, request: FilesRead, { typeMatters }: Apart): boolean {
  const findHint = hintFinder(request);
  const isNew = (column: Column): boolean => {
    const hint = findHint(column.name);
    if (!hint) return typeMatters(column.name);
    const type = hint.leeway === 'guess' ? VOID : hint.type;
    return typeMatters(column.name) && leafChanges([{ ...column, type }], [column]).some(({ to }) => to);
  };
  return result.spellings !== undefined && (result.spellings.inferred || typesOf(result).some(isNew));
}

/** Reads files as one relation. With `apart`, it fails with `BATCH_MIXED` if that would change the result. */
export async function readTogether(
  set: FileSet,
  given: FilesRead & Pick<Guide, 'apart'>,
): Promise<FilesResult> {
  const { apart, onReject } = given;
  if (!apart || set.objects.length < 2) return readFiles(set, given);

  // Nothing is said until it is known that the files go together.
  const warnings = new Set<string>();
  let warn = (message: string): void => void warnings.add(message);
  const request = { ...given, log: { ...given.log, warn: (message: string) => warn(message) } };
  const readAll = async (hints: Hint[] | undefined): Promise<FilesResult | undefined> => {
    const layouts = new Set<string>();
    const result = await readFiles(set, {
      ...request,
      hints,
      onColumns(_, names, columns = []) {
        const types = request.schema ? [] : columns.filter(({ name }) => apart.typeMatters(name));
        const parts = [
          ...names.filter((name) =>
            request.schema ? findColumn(request.schema, name) : apart.lackMatters(name),
          ),
          ...types.map(({ name, type }) => `${name} ${formatType(type)}`),
        ];
        layouts.add(digest([...new Set(parts.map((part) => part.toLowerCase()))].sort()));
      },
    });
    if (layouts.size > 1) throw mixed('columns');
    return hasLearnt(result, { ...request, hints }, apart) ? undefined : result;
  };

  let result = apart.isFirst && !carryTypes(set.objects, request) ? undefined : await readAll(request.hints);
  if (!result) {
    // The files still go together if the first one alone teaches all that there is to learn.
    warnings.clear();
    apart.clearRejects?.();
    const first = await readFiles(
      { ...set, objects: set.objects.slice(0, 1) },
      { ...request, onReject: onReject && ((): void => undefined), whyNotWaves: undefined },
    );
    result = await readAll(hintsAfter(first, request, apart));
    if (!result) throw mixed('types or spellings');
    for (const [name, id] of first.spellings?.byColumn ?? []) result.spellings?.byColumn.set(name, id);
  }
  warn = (message) => given.log.warn(message);
  for (const message of warnings) warn(message);
  return result;
}
