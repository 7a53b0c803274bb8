import { cronField, parseCron } from '../../shared/config/cron.js';

/**
 * A five-field cron in EventBridge Scheduler's dialect, where Sunday is 1 and one day field must be `?`.
 * A cron with both day fields takes two expressions. When both fire, the two runs have one identity and write once.
 */
export function schedulerExpressions(cron: string): string[] {
  const { minutes, hours, days, months, weekdays } = parseCron(cron);
  const expression = (day: string, weekday: string): string =>
    `cron(${cronField(minutes, 60)} ${cronField(hours, 24)} ${day} ${cronField(months, 12)} ${weekday} *)`;
  if (!days && !weekdays) return [expression('*', '?')];
  return [
    ...(days ? [expression(cronField(days, 31), '?')] : []),
    ...(weekdays
      ? [
          expression(
            '?',
            cronField(
              weekdays.map((day) => day + 1),
              7,
            ),
          ),
        ]
      : []),
  ];
}
