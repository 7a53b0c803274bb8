import { type DataType, INTEGER_BITS } from '../../schema/types.js';
import { TextProfile } from './profile.js';

const NUMBER = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,3}))?$/;
const NON_FINITE = /^(nan|[+-]?inf(inity)?)$/i;
const [TRUE, FALSE] = [/^(true|t|yes|y|1)$/i, /^(false|f|no|n|0)$/i];
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

/** A number's digits with the exponent applied, and no zeros at either end. */
function plainDigits(text: string): { sign: string; whole: string; fraction: string } | undefined {
  const [, sign, whole = '', fraction = '', power = '0'] = NUMBER.exec(text) ?? [];
  if (sign === undefined) return undefined;
  const point = whole.length + Number(power);
  const digits = '0'.repeat(Math.max(0, -point)) + (whole + fraction).padEnd(point, '0');
  return {
    sign: sign === '-' ? '-' : '',
    whole: digits.slice(0, Math.max(0, point)).replace(/^0+/, ''),
    fraction: digits.slice(Math.max(0, point)).replace(/0+$/, ''),
  };
}

function parseExact(text: string, type: DataType): string | undefined {
  const digits = plainDigits(text);
  if (!digits) return undefined;
  const { sign, whole, fraction } = digits;
  if (type.kind === 'decimal') {
    if (whole.length > type.precision - type.scale || fraction.length > type.scale) return undefined;
    return `${sign}${whole || '0'}${fraction && '.'}${fraction}`;
  }
  const value = BigInt(sign + (whole || '0'));
  return fraction === '' && BigInt.asIntN(INTEGER_BITS[type.kind] ?? 0, value) === value
    ? String(value)
    : undefined;
}

function parseTime(text: string, type: DataType): string | undefined {
  const profile = new TextProfile();
  profile.observeText(text);
  const { kind } = profile.type();
  if (type.kind === 'date' && kind === 'timestamp_ntz')
    return /^.{11}[0:.]+$/.test(text) ? text.slice(0, 10) : undefined;
  const widens = type.kind !== 'date' && (kind === 'date' || kind === 'timestamp_ntz');
  if (kind !== type.kind && !widens) return undefined;
  return profile.irregular ? `${text.slice(0, 16)}:00${text.slice(16)}` : text;
}

/** The spelling of `text` that the engine parses exactly as `type`, or undefined if it is no such value. */
export function parseValue(text: string, type: DataType): string | undefined {
  if (type.kind === 'string') return text;
  const value = text.trim();
  switch (type.kind) {
    case 'boolean':
      return TRUE.test(value) ? 'true' : FALSE.test(value) ? 'false' : undefined;
    case 'byte':
    case 'short':
    case 'integer':
    case 'long':
    case 'decimal':
      return parseExact(value, type);
    case 'float':
    case 'double': {
      if (NON_FINITE.test(value)) return value;
      const number = type.kind === 'float' ? Math.fround(Number(value)) : Number(value);
      return NUMBER.test(value) && Number.isFinite(number) ? value : undefined;
    }
    case 'date':
    case 'timestamp':
    case 'timestamp_ntz':
      return parseTime(value, type);
    case 'binary':
      return BASE64.test(value) && value.length % 4 === 0 ? value : undefined;
    default:
      return undefined;
  }
}
