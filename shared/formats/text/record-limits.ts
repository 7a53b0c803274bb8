// What one record of JSON or XML may be. Each limit was measured in a function of 1 GB.

/** From this many characters on, a record reaches the engine as columns. */
export const LARGE_RECORD_CHARS = 2 << 20;
export const MAX_RECORD_VALUES = 6_000_000;
