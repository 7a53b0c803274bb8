/** A type or a value that is sound in its source, but that no table can hold. The message says which, as a clause. */
export class Unheld extends RangeError {}

export const NEGATIVE_TIME = 'it has a negative time of day';
export const LONG_DURATION = 'it has a duration of over 292 years, which does not fit 64 bits of nanoseconds';
