import { parseCron } from '../../shared/config/cron.js';

/** Runs of values become ranges: an expression has at most 256 characters. */
function field(values: readonly number[], size: number): string {
  if (values.length === size) return '*';
  const starts = values.filter((value) => !values.includes(value - 1));
  const ends = values.filter((value) => !values.includes(value + 1));
  return starts.map((first, at) => (first === ends[at] ? first : `${first}-${ends[at]}`)).join(',');
}

/**
 * A five-field cron in EventBridge Scheduler's dialect, where Sunday is 1 and one day field must be `?`.
 * A cron with both day fields takes two expressions. When both fire, the two runs have one identity and write once.
 */
export function schedulerExpressions(cron: string): string[] {
  const { minutes, hours, days, months, weekdays } = parseCron(cron);
  const expression = (day: string, weekday: string): string =>
    `cron(${field(minutes, 60)} ${field(hours, 24)} ${day} ${field(months, 12)} ${weekday} *)`;
  if (!days && !weekdays) return [expression('*', '?')];
  return [
    ...(days ? [expression(field(days, 31), '?')] : []),
    ...(weekdays
      ? [
          expression(
            '?',
            field(
              weekdays.map((day) => day + 1),
              7,
            ),
          ),
        ]
      : []),
  ];
}
