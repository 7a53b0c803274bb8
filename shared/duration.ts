import * as z from 'zod';

const UNITS: [RegExp, number][] = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];

/** The milliseconds of a text such as `10 seconds` or `1 hour 30 minutes`. Months have no fixed length. */
export function parseDuration(text: string): number | undefined {
  let total = 0;
  let parts = 0;
  const rest = text
    .toLowerCase()
    .replace(/^\s*interval\b/, '')
    .replace(/(\d{1,12}(?:\.\d+)?)\s*([a-z]+)/g, (_, amount: string, unit: string) => {
      total += Number(amount) * (UNITS.find(([pattern]) => pattern.test(unit))?.[1] ?? NaN);
      parts++;
      return '';
    });
  const whole = Math.round(total);
  return parts > 0 && rest.trim() === '' && Math.abs(total - whole) < 1e-6 ? whole : undefined;
}

const EXPECTED = 'expected a length of time, such as "10 seconds" or "1 hour 30 minutes"';

/** A length of time in a config, as milliseconds. */
export const duration = z
  .string({ error: EXPECTED })
  .refine((text) => parseDuration(text) !== undefined, { error: EXPECTED })
  .transform((text) => parseDuration(text) ?? 0);
