// A Flex Consumption timer knows only UTC. So it ticks at every UTC time that could match the cron in its
// zone, and each tick works out whether a run is due.
import { cronField, parseCron } from '../../shared/config/cron.js';
import { timesBetween, zoneOffsets } from '../../shared/config/schedule-times.js';

export interface Schedule {
  cron: string;
  timezone: string;
}

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
/** A timer may fire a little early. */
const SKEW = 10_000;
const LOOK_BACK = 35 * DAY;

/** The NCRONTAB expression, in UTC, of a schedule's timer. */
export function timerExpression({ cron, timezone }: Schedule, now = Date.now()): string {
  const { minutes, hours, days, months, weekdays } = parseCron(cron);
  const offsetAt = zoneOffsets(timezone);
  const offsets = new Set(Array.from({ length: 53 }, (_, week) => offsetAt(now + week * 7 * DAY) / MINUTE));
  const times = [...offsets].flatMap((offset) =>
    hours.flatMap((hour) => minutes.map((minute) => (hour * 60 + minute - offset + 1440) % 1440)),
  );
  const field = (values: number[], size: number): string =>
    cronField(
      [...new Set(values)].sort((a, b) => a - b),
      size,
    );
  const clock = `0 ${field(
    times.map((time) => time % 60),
    60,
  )} ${field(
    times.map((time) => Math.floor(time / 60)),
    24,
  )}`;
  // With an offset the day may be another, and NCRONTAB wants both day fields to match where cron wants either.
  if (offsets.size > 1 || !offsets.has(0) || (days && weekdays)) return `${clock} * * *`;
  return `${clock} ${days ? field(days, 31) : '*'} ${field(months, 12)} ${weekdays ? field(weekdays, 7) : '*'}`;
}

/**
 * The scheduled instants that a tick at `now` answers for, oldest first. `expected` is when the host meant it to
 * fire.
 */
export function dueTimes(schedule: Schedule, now: number, expected?: string): Date[] {
  const last = Math.floor((now + SKEW) / MINUTE) * MINUTE;
  // The host's times are in UTC, though not all say so. Before the first tick it gives the year 1.
  const meant = Date.parse(expected?.replace(/(T[\d:.]+)$/, '$1Z') ?? '');
  const first =
    meant > 0 ? Math.min(last, Math.max(Math.floor(meant / MINUTE) * MINUTE, last - LOOK_BACK)) : last;
  return timesBetween(schedule, first, last);
}
