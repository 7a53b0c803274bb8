/** Milliseconds since the epoch, from a date or a time in ISO 8601. Without a zone it is UTC. */
export function parseInstant(value: string): number | undefined {
  const [, date, time = '00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/.exec(value) ?? [];
  const millis = Date.parse(
    `${date}T${time}${zone.replace(/^(.\d\d):?(\d\d)?$/, (_, hours, minutes = '00') => `${hours}:${minutes}`)}`,
  );
  // `Date` takes 30 February for a day in March.
  return Number.isNaN(millis) || !new Date(`${date}`).toISOString().startsWith(`${date}`)
    ? undefined
    : millis;
}
