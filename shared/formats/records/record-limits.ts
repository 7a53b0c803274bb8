// What one record of JSON or XML may be. Each limit was measured in a function of 1 GB.

/** From this many characters on, a record reaches the engine as columns. */
export const LARGE_RECORD_CHARS = 2 << 20;
/** The text of a JSON record, or the weight of an XML row. */
export const MAX_NESTED_RECORD_BYTES = 60 << 20;
export const MAX_RECORD_VALUES = 6_000_000;
/** The items of a JSON record's large lists and objects, which are held in memory. A key counts as an item too. */
export const MAX_RECORD_ITEMS = 2_500_000;
