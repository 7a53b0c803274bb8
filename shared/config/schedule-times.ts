import { parseCron } from './cron.js';

const MINUTE = 60_000;
const DAY = 86_400_000;

/** A zone's offset from UTC at an instant, in milliseconds. */
export function zoneOffsets(timeZone: string): (time: number) => number {
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  return (time) => {
    const [, sign = '+', hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(format.format(time)) ?? [];
    return Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)) * MINUTE;
  };
}

/**
 * The instants at which a schedule fires on the days from `first` to `last`, which are dates in its own zone.
 * As on EventBridge Scheduler, a time that the clocks skip does not fire, and one that they repeat fires once.
 */
export function scheduleTimes(
  { cron, timezone }: { cron: string; timezone: string },
  first: string,
  last: string,
): Date[] {
  const { minutes, hours, days, months, weekdays } = parseCron(cron);
  const offsetAt = zoneOffsets(timezone);
  const times: Date[] = [];
  for (let day = Date.parse(first); day <= Date.parse(last); day += DAY) {
    const date = new Date(day);
    const matches = [days?.includes(date.getUTCDate()), weekdays?.includes(date.getUTCDay())];
    if (!months.includes(date.getUTCMonth() + 1) || ((days ?? weekdays) && !matches.includes(true))) continue;
    const offsets = [offsetAt(day - DAY), offsetAt(day + 2 * DAY)];
    for (const wall of hours.flatMap((hour) =>
      minutes.map((minute) => day + (hour * 60 + minute) * MINUTE),
    )) {
      const offset = offsets.find((each) => offsetAt(wall - each) === each);
      if (offset !== undefined) times.push(new Date(wall - offset));
    }
  }
  return times;
}

/** The instants at which a schedule fires from `first` to `last`, both included. They are in milliseconds since 1970. */
export function timesBetween(
  schedule: { cron: string; timezone: string },
  first: number,
  last: number,
): Date[] {
  const offsetAt = zoneOffsets(schedule.timezone);
  const localDate = (time: number): string => new Date(time + offsetAt(time)).toISOString().slice(0, 10);
  // A clock that is set back across midnight makes the local date go back, so one more day on each side is looked at.
  return scheduleTimes(schedule, localDate(first - DAY), localDate(last + DAY)).filter(
    (time) => time.getTime() >= first && time.getTime() <= last,
  );
}
