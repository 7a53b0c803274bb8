import { type DataType, INTEGER_BITS, MAX_PRECISION, STRING, VOID, decimal } from '../../schema/types.js';
import { exactDigits } from '../../schema/widen.js';

// What a value looks like. A profile holds the union for a whole column.
const WHOLE = 1;
const FRACTION = 2;
/** `12E3` may be a code as well as a number, so it counts as one only beside other fractions. */
const BARE_EXPONENT = 4;
const NON_FINITE = 8;
const BOOLEAN = 16;
const DATE = 32;
const LOCAL_TIME = 64;
const INSTANT = 128;
const TEXT = 256;
const NUMBERS = WHOLE | FRACTION | BARE_EXPONENT | NON_FINITE;

const [ZERO, NINE, MINUS, PLUS, POINT, COLON] = [48, 57, 45, 43, 46, 58];
/** Every whole number of this many digits is exact as a DOUBLE. */
const SAFE_WHOLE_DIGITS = 15;
/** Likewise as a BIGINT. */
const LONG_DIGITS = 18;
const DOUBLE_DIGITS = 17;
/** Every number of this many digits comes back from a FLOAT. */
const FLOAT_DIGITS = 6;
/** With more whole digits than this, a DOUBLE is too coarse for cents. */
const FINE_WHOLE_DIGITS = 13;
const DOUBLE_EXPONENT = 307;
const LOOKS_AFTER_TEXT = 100;
const DAYS = [0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/** Any date but 29 February. */
const DAY = String.raw`[1-9]\d\d\d-(?:(?:0[1-9]|1[0-2])-(?:1\d|0[1-9]|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)`;
const TIME = String.raw`[T ](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d${upTo(5)})?`;
const ZONE = String.raw`(?:Z|[+-](?:0\d|1[0-8])(?::?[0-5]\d)?)`;

/** The digits of a fraction that are taken for a DOUBLE's without a check. */
function trustedDigits(whole: number): number {
  return whole > FINE_WHOLE_DIGITS ? SAFE_WHOLE_DIGITS : DOUBLE_DIGITS;
}

/** Up to `count` digits. */
function upTo(count: number): string {
  return count > 0 ? `(?:\\d${upTo(count - 1)})?` : '';
}

/** Fractions of up to `whole` digits before the point and `scale` after it, with no more in all than a DOUBLE keeps. */
function fractionPattern(whole: number, scale: number): string {
  const digits = (most: number): string => `\\d${upTo(most - 1)}`;
  const after = (before: number): string => {
    const point = `\\.${digits(Math.min(scale, trustedDigits(before) - before))}`;
    return before < Math.min(whole, SAFE_WHOLE_DIGITS - 1) ? `(?:${point}|\\d${after(before + 1)})` : point;
  };
  // Zeros that lead a fraction are not among its digits.
  const small = (room: number): string =>
    room > DOUBLE_DIGITS ? `(?:${digits(DOUBLE_DIGITS)}|0${small(room - 1)})` : digits(room);
  return `-?(?:0\\.${small(scale)}${whole > 0 ? `|[1-9]${after(1)}` : ''})`;
}

/** The two digits at `at` as a number, or 1000 when they are not digits. */
function pair(bytes: Uint8Array, at: number): number {
  const tens = (bytes[at] ?? 0) - ZERO;
  const ones = (bytes[at + 1] ?? 0) - ZERO;
  return tens >>> 0 > 9 || ones >>> 0 > 9 ? 1000 : tens * 10 + ones;
}

function digitsEnd(bytes: Uint8Array, start: number, end: number): number {
  let at = start;
  while (at < end && ((bytes[at] ?? 0) - ZERO) >>> 0 <= 9) at++;
  return at;
}

/**
 * Everything that decides a text column's type, gathered from every one of its values.
 * It works on bytes because it sees each cell of a file, and making strings would cost more than all the rest.
 */
export class TextProfile {
  /** Whether some value needs respelling before the engine can parse it. */
  irregular = false;
  /** The most digits after a point. */
  scale = 0;
  /** The start of the value that made the column text. */
  firstText: string | undefined = undefined;
  private kinds = 0;
  private wholeDigits = 0;
  private exponent = false;
  private beyondDouble = false;
  private beyondLong = false;
  /** The kinds of the values after a first one that is text, such as a unit under the header. */
  private later = 0;
  /** How many more values are looked at once the column is text. */
  private looks = LOOKS_AFTER_TEXT;

  /** Whether the column is text whatever else comes. */
  get isText(): boolean {
    return this.kinds >= TEXT;
  }

  /** Whether no value can change anything. */
  get closed(): boolean {
    return this.looks === 0;
  }

  /** Whether the values before `firstText`, or else the next ones, are numbers, times or booleans. */
  get widened(): boolean {
    return this.kinds > TEXT || (this.later > 0 && this.later < TEXT);
  }

  /** Whether every value is a time, and some have no zone. */
  get hasLocalTimes(): boolean {
    return (this.kinds & LOCAL_TIME) > 0 && !(this.kinds & ~(DATE | LOCAL_TIME | INSTANT));
  }

  observeText(text: string): void {
    if (this.isText) return;
    const bytes = Buffer.from(text);
    this.observe(bytes, 0, bytes.length);
  }

  /** For a value that the format itself marks as a number, as JSON does. */
  observeNumber(text: string): void {
    this.observeText(text);
    if (this.kinds & BARE_EXPONENT) this.kinds |= FRACTION;
  }

  observe(bytes: Buffer, start: number, end: number): void {
    if (this.looks === 0) return;
    const first = bytes[start] ?? 0;
    let kind: number;
    if (end - start >= 10 && bytes[start + 4] === MINUS && bytes[start + 7] === MINUS)
      kind = this.time(bytes, start, end);
    else kind = first <= NINE ? this.number(bytes, start, end) : word(bytes, start, end);
    if (this.kinds >= TEXT) {
      this.later |= kind;
      this.looks = kind === TEXT ? 0 : this.looks - 1;
      return;
    }
    this.kinds |= kind;
    if (kind !== TEXT) return;
    this.firstText = bytes.toString('utf8', start, Math.min(end, start + 200));
    if (this.kinds > TEXT) this.looks = 0;
  }

  /**
   * Patterns of values that `observe` would change nothing for. They cover the usual
   * spellings and need not cover all.
   */
  familiar(): string[] {
    const { kinds, wholeDigits, scale } = this;
    const patterns: string[] = [];
    if (this.isText) return patterns;
    const exactWhole = Math.min(wholeDigits, this.beyondDouble ? LONG_DIGITS : SAFE_WHOLE_DIGITS);
    if (kinds & WHOLE) patterns.push(`-?(?:0|[1-9]${upTo(exactWhole - 1)})`);
    if (kinds & FRACTION && scale > 0)
      patterns.push(fractionPattern(wholeDigits, Math.min(scale, DOUBLE_DIGITS + 4)));
    if (kinds & BOOLEAN) patterns.push('true|false|True|False|TRUE|FALSE');
    if (kinds & DATE) patterns.push(DAY);
    if (kinds & LOCAL_TIME) patterns.push(DAY + TIME);
    if (kinds & INSTANT) patterns.push(DAY + TIME + ZONE);
    return patterns;
  }

  /** Takes in what another profile has seen. It may be a plain copy, as from another thread. */
  absorb(other: TextProfile): void {
    this.kinds |= other.kinds;
    this.later |= other.later;
    this.firstText ??= other.firstText;
    this.wholeDigits = Math.max(this.wholeDigits, other.wholeDigits);
    this.scale = Math.max(this.scale, other.scale);
    this.irregular ||= other.irregular;
    this.exponent ||= other.exponent;
    this.beyondDouble ||= other.beyondDouble;
    this.beyondLong ||= other.beyondLong;
  }

  type(): DataType {
    const { kinds, wholeDigits, scale } = this;
    if (kinds === 0) return VOID;
    if (kinds === BOOLEAN) return { kind: 'boolean' };
    if (kinds === DATE) return { kind: 'date' };
    if (kinds === INSTANT) return { kind: 'timestamp' };
    if (kinds === LOCAL_TIME || kinds === (LOCAL_TIME | DATE)) return { kind: 'timestamp_ntz' };
    if (kinds & ~NUMBERS || !(kinds & (WHOLE | FRACTION)) || (kinds & BARE_EXPONENT && !(kinds & FRACTION)))
      return STRING;
    if (kinds === WHOLE && !this.beyondLong) return { kind: 'long' };
    if (kinds !== WHOLE && !this.beyondDouble) return { kind: 'double' };
    return kinds & NON_FINITE || wholeDigits + scale > MAX_PRECISION ? STRING : decimal(MAX_PRECISION, scale);
  }

  /** Whether every value, as it is spelt, is known to parse exactly as `type`. */
  fits(type: DataType): boolean {
    const { kinds } = this;
    if (kinds === 0 || type.kind === 'string') return true;
    if (this.irregular) return false;
    if (type.kind === 'decimal') {
      const room = type.precision - type.scale;
      return (
        !(kinds & ~(WHOLE | FRACTION)) &&
        !this.exponent &&
        this.scale <= type.scale &&
        this.wholeDigits <= room
      );
    }
    if (type.kind === 'long') return kinds === WHOLE && !this.beyondLong;
    if (type.kind in INTEGER_BITS)
      return kinds === WHOLE && this.wholeDigits < (exactDigits(type)?.whole ?? 0);
    if (type.kind === 'double') return !(kinds & ~NUMBERS) && !this.beyondDouble;
    if (type.kind === 'float')
      return !(kinds & ~(WHOLE | FRACTION)) && this.wholeDigits + this.scale <= FLOAT_DIGITS;
    const { kind } = this.type();
    return kind === type.kind || (kind === 'date' && type.kind === 'timestamp_ntz');
  }

  /** The inferred type. With `exact`, digits reach a decimal column without a detour through a float. */
  inferredType(exact: boolean): DataType {
    const inferred = this.type();
    const isExact = !(this.kinds & NON_FINITE) && this.wholeDigits + this.scale <= MAX_PRECISION;
    return exact && isExact && inferred.kind === 'double' ? decimal(MAX_PRECISION, this.scale) : inferred;
  }

  private number(bytes: Buffer, start: number, end: number): number {
    const first = bytes[start] === MINUS ? start + 1 : start;
    const point = digitsEnd(bytes, first, end);
    const whole = point - first;
    if (whole > 1 && bytes[first] === ZERO) return TEXT;
    if (point === end) {
      if (whole === 0) return TEXT;
      if (whole > this.wholeDigits) this.wholeDigits = whole;
      if (whole > SAFE_WHOLE_DIGITS) this.longWhole(bytes.toString('latin1', start, end));
      return WHOLE;
    }
    const stop = bytes[point] === POINT ? digitsEnd(bytes, point + 1, end) : point;
    const fraction = Math.max(0, stop - point - 1);
    if (stop === point ? whole === 0 : fraction === 0) return word(bytes, start, end);
    if (stop < end || whole + fraction > trustedDigits(whole))
      return this.longFraction(bytes.toString('latin1', first, end));
    if (whole > this.wholeDigits && bytes[first] !== ZERO) this.wholeDigits = whole;
    if (fraction > this.scale) this.scale = fraction;
    return FRACTION;
  }

  private longWhole(text: string): void {
    this.beyondDouble = true;
    if (text.length > 18 && (text.length > 20 || BigInt.asIntN(64, BigInt(text)) !== BigInt(text)))
      this.beyondLong = true;
  }

  private longFraction(text: string): number {
    const [, whole, fraction = '', power] = /^(\d*)(?:\.(\d+))?(?:[eE]([+-]?\d{1,4}))?$/.exec(text) ?? [];
    if (whole === undefined) return TEXT;
    const digits = (whole + fraction).replace(/^0+/, '');
    const scale = fraction.length - Number(power ?? 0);
    const magnitude = digits.length - scale;
    if (
      digits.replace(/0+$/, '').length > trustedDigits(whole.length) ||
      Math.abs(magnitude) > DOUBLE_EXPONENT
    ) {
      this.beyondDouble ||=
        !Number.isFinite(Number(text)) ||
        Number(text)
          .toExponential()
          .replace(/\.|e.*/g, '') !== digits.replace(/0+$/, '');
    }
    this.wholeDigits = Math.max(this.wholeDigits, magnitude);
    this.scale = Math.max(this.scale, scale);
    this.exponent ||= power !== undefined;
    return fraction === '' && /^\d/.test(power ?? '') ? BARE_EXPONENT : FRACTION;
  }

  /** ISO 8601: a date, then perhaps a time to the microsecond, then perhaps a zone. */
  private time(bytes: Buffer, start: number, end: number): number {
    const year = pair(bytes, start) * 100 + pair(bytes, start + 2);
    const month = pair(bytes, start + 5);
    const day = pair(bytes, start + 8);
    if (pair(bytes, start + 2) > 99 || year < 1 || year > 9999 || day < 1 || day > (DAYS[month] ?? 0))
      return TEXT;
    if (month === 2 && day === 29 && (year % 4 !== 0 || (year % 100 === 0 && year % 400 !== 0))) return TEXT;
    if (end - start === 10) return DATE;

    let at = start + 16;
    if (at > end || (bytes[start + 10] !== 84 && bytes[start + 10] !== 32) || bytes[start + 13] !== COLON)
      return TEXT;
    if (pair(bytes, start + 11) > 23 || pair(bytes, start + 14) > 59) return TEXT;
    if (at + 3 <= end && bytes[at] === COLON) {
      if (pair(bytes, at + 1) > 59) return TEXT;
      at += 3;
      if (at < end && bytes[at] === POINT) {
        const stop = digitsEnd(bytes, at + 1, end);
        if (stop === at + 1) return TEXT;
        // Tables hold microseconds; finer digits would be lost.
        for (let extra = at + 7; extra < stop; extra++) if (bytes[extra] !== ZERO) return TEXT;
        at = stop;
      }
    } else this.irregular = true;

    if (at === end) return LOCAL_TIME;
    if (bytes[at] === 90) return at + 1 === end ? INSTANT : TEXT;
    const zone = end - at - 1;
    if ((bytes[at] !== PLUS && bytes[at] !== MINUS) || zone < 2 || pair(bytes, at + 1) > 18) return TEXT;
    return zone === 2 ||
      ((zone === 4 || (zone === 5 && bytes[at + 3] === COLON)) && pair(bytes, end - 2) < 60)
      ? INSTANT
      : TEXT;
  }
}

const WORDS = new Map([
  ...['true', 'True', 'TRUE', 'false', 'False', 'FALSE'].map((text) => [text, BOOLEAN] as const),
  ...['NaN', 'nan', 'Infinity', '-Infinity', 'inf', '-inf'].map((text) => [text, NON_FINITE] as const),
]);

function word(bytes: Buffer, start: number, end: number): number {
  const length = end - start;
  const last = bytes[end - 1] === 101;
  // The usual spellings are matched without making a string.
  if (last && length === 4 && bytes[start] === 116 && bytes[start + 1] === 114 && bytes[start + 2] === 117)
    return BOOLEAN;
  if (
    last &&
    length === 5 &&
    bytes[start] === 102 &&
    bytes[start + 1] === 97 &&
    bytes[start + 2] === 108 &&
    bytes[start + 3] === 115
  )
    return BOOLEAN;
  return (length <= 9 && WORDS.get(bytes.toString('latin1', start, end))) || TEXT;
}
