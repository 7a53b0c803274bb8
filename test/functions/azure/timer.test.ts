import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { dueTimes, timerExpression } from '../../../functions/azure/timer.js';
import { parseCron } from '../../../shared/config/cron.js';
import { azureApp } from '../../support/azure-app.js';
import { project, toLake } from '../../support/project.js';

/** Ticks a schedule's timer through some days, and gives the runs that start. */
function runs(cron: string, timezone: string, from: string, days: number) {
  const start = Date.parse(from);
  const {
    minutes,
    hours,
    days: dates,
    weekdays,
  } = parseCron(timerExpression({ cron, timezone }, start).slice(2));
  return Array.from({ length: days * 1440 }, (_, at) => new Date(start + at * 60_000))
    .filter((time) => minutes.includes(time.getUTCMinutes()) && hours.includes(time.getUTCHours()))
    .filter(
      (time) =>
        dates?.includes(time.getUTCDate()) !== false && weekdays?.includes(time.getUTCDay()) !== false,
    )
    .flatMap((tick) => dueTimes({ cron, timezone }, tick.getTime() + 40, tick.toISOString()))
    .map((time) => time.toISOString().slice(5, 16));
}

describe('a timer that knows only UTC', () => {
  it.each([
    ['30 9 * * 1-5', 'UTC', '0 30 9 * * 1-5'],
    ['0 3 * * *', 'Europe/Berlin', '0 0 1-2 * * *'],
    ['0 0 1 * *', 'Asia/Kolkata', '0 30 18 * * *'],
    ['0 0 13 * FRI', 'UTC', '0 0 0 * * *'],
  ])('ticks for "%s" in %s at "%s"', (cron, timezone, expression) => {
    expect(timerExpression({ cron, timezone }, Date.parse('2025-01-01'))).toBe(expression);
  });

  it.each([
    [
      'follows the clocks forward',
      '0 9 * * *',
      'America/New_York',
      '2025-03-08',
      2,
      ['03-08T14:00', '03-09T13:00'],
    ],
    [
      'skips a time that does not exist',
      '30 2 * * *',
      'America/New_York',
      '2025-03-08',
      3,
      ['03-08T07:30', '03-10T06:30'],
    ],
    [
      'fires a repeated time once',
      '30 1 * * *',
      'America/New_York',
      '2025-11-02',
      2,
      ['11-02T05:30', '11-03T06:30'],
    ],
    ['takes the day from the zone', '0 0 1 * *', 'Asia/Kolkata', '2025-01-30', 4, ['01-31T18:30']],
    [
      'knows a half-hour change',
      '45 1 * * *',
      'Australia/Lord_Howe',
      '2025-04-05',
      2,
      ['04-05T14:45', '04-06T15:15'],
    ],
    ['takes either day field', '0 0 11 * FRI', 'UTC', '2025-06-10', 5, ['06-11T00:00', '06-13T00:00']],
  ])('%s', (_, cron, timezone, from, days, expected) => {
    expect(runs(cron, timezone, from, days)).toEqual(expected);
  });

  it('gives the scheduled instant to a tick that is early, late, or the first', () => {
    const due = (now: string, expected?: string) =>
      dueTimes({ cron: '0 3 * * *', timezone: 'UTC' }, Date.parse(now), expected);
    const three = [new Date('2025-09-02T03:00:00Z')];
    expect(due('2025-09-02T02:59:59.900Z', '2025-09-02T03:00:00+00:00')).toEqual(three);
    expect(due('2025-09-02T07:12:00Z', '2025-09-02T03:00:00')).toEqual(three);
    expect(due('2025-09-02T03:00:20Z', '0001-01-01T00:00:00')).toEqual(three);
  });

  it('starts the latest run after an outage, once, and names those that it missed', async () => {
    const own = await project(
      [
        {
          name: 'save',
          read: { connection: 'landing', path: 'a.csv' },
          transform: { sql: 'SELECT $day AS day FROM input' },
          write: toLake(),
        },
      ],
      { 'landing/a.csv': 'id\n1\n' },
      { trigger: { schedule: { cron: '0 3 * * *', timezone: 'Asia/Tokyo' } }, params: { day: 'yesterday' } },
    );
    const host = await azureApp(own.project);
    vi.useFakeTimers({ toFake: ['Date'], now: new Date('2025-09-03T20:00:00Z') });
    onTestFinished(() => void vi.useRealTimers());
    const tick = () =>
      host.trigger('schedule-p', { ScheduleStatus: { Next: '2025-09-01T18:00:00+00:00' }, IsPastDue: true });
    await tick();
    expect(await host.drain()).toMatchObject([{ status: 'Completed' }]);
    await tick();
    expect(await host.drain()).toEqual([]);
    expect(await own.table()).toEqual([{ day: '2025-09-03' }]);
    expect(host.logs[0].message).toContain('missed 2 runs, from 2025-09-01T18:00:00.000Z to 2025-09-02T18');
  });
});
