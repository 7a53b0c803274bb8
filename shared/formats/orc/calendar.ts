const DAY = 86_400;
/** 1582-10-15, the first day that the Julian-Gregorian calendar shares with ours. */
export const CUTOVER_DAY = -141_427;

/** The day that has, in the proleptic Gregorian calendar, the date which `day` has in the hybrid one. */
export function fromHybrid(day: number): number {
  if (day >= CUTOVER_DAY) return day;
  // Years start in March, so that a leap day comes last.
  const sinceYearZero = day + 719_470;
  const year = Math.floor((4 * sinceYearZero + 3) / 1461);
  const dayOfYear = sinceYearZero - Math.floor((1461 * year) / 4);
  return new Date(0).setUTCFullYear(year, 2, 1 + dayOfYear) / (DAY * 1000);
}
