// pandas stores a period as its number, counted from the period that holds the start of 1970.

/** A period starts `number * step + offset` units after the start of 1970. */
export interface PeriodRule {
  unit: 'month' | 'day' | 'microsecond';
  step: number;
  offset: number;
}

const MONTHS = 'JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC'.split(' ');
const WEEKDAYS = 'SUN MON TUE WED THU FRI SAT'.split(' ');
/** With the names that pandas had before 2.2. */
const MICROSECONDS = new Map(
  Object.entries({ h: 3.6e9, H: 3.6e9, min: 6e7, T: 6e7, s: 1e6, S: 1e6, ms: 1000, L: 1000, us: 1, U: 1 }),
);

/** The rule of a frequency such as `M`, `Q-MAR` or `15min`. A multiple changes a period's length, but not its number. */
export function periodRule(frequency: string): PeriodRule | undefined {
  const [, base = '', end] = /^\d*([a-z]+)(?:-(\w+))?$/i.exec(frequency) ?? [];
  const [month, weekday] = [MONTHS.indexOf(end ?? 'DEC'), WEEKDAYS.indexOf(end ?? 'SUN')];
  if (/^[YAQ]$/.test(base) && month >= 0)
    return { unit: 'month', step: base === 'Q' ? 3 : 12, offset: month - 11 };
  if (base === 'W' && weekday >= 0) return { unit: 'day', step: 7, offset: weekday - 10 };
  if (base === 'M' || base === 'D') return { unit: base === 'M' ? 'month' : 'day', step: 1, offset: 0 };
  const step = MICROSECONDS.get(base);
  return step === undefined ? undefined : { unit: 'microsecond', step, offset: 0 };
}

export function unknownPeriod(frequency: string): string {
  return `it has periods of the frequency ${JSON.stringify(frequency)}`;
}
