// The type of a column of text, from its values and from what the read was told of it.
import { quoted } from '../../message-text.js';
import { formatType } from '../../schema/ddl.js';
import { type DataType, isNested, isNumeric, STRING } from '../../schema/types.js';
import { exactDigits, widerType } from '../../schema/widen.js';
import type { Hint } from '../guide.js';
import type { TextProfile } from './profile.js';

/** The type that a column's values are read in, unless its leeway lets it change. Undefined if they alone decide. */
export function wantedType(hint: Pick<Hint, 'type' | 'leeway'> | undefined): DataType | undefined {
  if (!hint || hint.leeway === 'guess' || hint.type.kind === 'void') return undefined;
  // Text becomes binary in the write. Only a declared column has it as base64.
  return hint.type.kind === 'binary' && hint.leeway !== 'declared' ? STRING : hint.type;
}

/** What a column's values are. */
export interface Observed {
  /** The type that they would get alone. */
  type: DataType;
  /** Whether they are known to fit a type. */
  fits(type: DataType): boolean;
  /** Whether that is after their spelling was made plain. */
  isRespelt?: boolean;
}

/** `zoned` says that a time without a zone is given one. */
export function observed(
  profile: TextProfile,
  hint: Pick<Hint, 'type' | 'leeway'> | undefined,
  zoned: boolean,
): Observed {
  const wanted = wantedType(hint);
  if (zoned && profile.hasLocalTimes)
    return { type: { kind: 'timestamp' }, fits: ({ kind }) => kind.startsWith('timestamp') };
  const own = profile.inferredType(wanted?.kind === 'decimal');
  // Whole numbers that are too long for a DOUBLE need a decimal beside one.
  const isLong = wanted?.kind === 'double' && exactDigits(own) && !profile.fits(wanted);
  return {
    type: isLong && own.kind !== 'decimal' ? { kind: 'decimal', precision: 38, scale: 0 } : own,
    fits: (type) => profile.fits(type),
  };
}

export function columnType(
  { type: own, fits, isRespelt }: Observed,
  hint: Omit<Hint, 'name'> | undefined,
): DataType {
  const { leeway = 'any', spelling, needsType } = hint ?? {};
  const wanted = wantedType(hint);
  if (!wanted)
    return leeway === 'guess' && !isRespelt && (isNumeric(own) || own.kind === 'boolean') ? STRING : own;
  if (
    own.kind === 'void' ||
    wanted.kind === 'string' ||
    leeway === 'declared' ||
    leeway === 'none' ||
    fits(wanted)
  )
    return wanted;
  // Earlier values that were respelt, such as 1,500, could not be given back as they were typed.
  const wider = own.kind === 'string' && spelling !== undefined ? undefined : widerType(wanted, own);
  // A DOUBLE does not hold these digits. The write makes a decimal that holds both them and the earlier values.
  const next = wider?.kind === 'double' && own.kind === 'decimal' ? own : wider;
  if (leeway === 'any')
    return next ?? ([own, wanted].every(({ kind }) => kind.startsWith('timestamp')) ? wanted : own);
  return next && ((leeway === 'widen' && !needsType) || next.kind !== 'string') ? next : wanted;
}

/** What to say when a column gets a type that may surprise. */
export function typeWarning(
  { name, type }: { name: string; type: DataType },
  profile: TextProfile | undefined,
  hint: Hint | undefined,
  zoned: boolean,
): string | undefined {
  const wanted = wantedType(hint);
  if (!zoned && profile?.hasLocalTimes && hint?.leeway !== 'declared') {
    if (type.kind === 'timestamp')
      return `Column "${name}" has had times with a zone, so its times without one are read as UTC. Set the option "timezone" to say which zone they are in.`;
    if (type.kind === 'string' && !wanted)
      return `Column "${name}" is text, because only some of its times have a zone. Set the option "timezone" to say which zone the others are in.`;
  }
  if (
    type.kind !== 'string' ||
    !wanted ||
    wanted.kind === 'string' ||
    isNested(wanted) ||
    hint?.leeway !== 'any' ||
    !hint.isNamed
  )
    return undefined;
  const because = profile?.firstText === undefined ? '' : ` because of ${quoted(profile.firstText)}`;
  return `Column "${name}" was ${formatType(wanted)} in earlier files, but is text in this one${because}. To read it as text in all, declare it STRING in "schema_hints".`;
}
