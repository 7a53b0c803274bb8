// The names that Python, NumPy and pandas have for a duration.

/** As a pickle names them. */
export const PYTHON_DURATION = 'datetime.timedelta';
export const PANDAS_DURATION = 'pandas._timedelta_unpickle';
export const DURATION_INDEX = 'pandas._new_TimedeltaIndex';

/** The unit of a NumPy type such as `timedelta64[ns]`. Undefined for any other type. */
export function durationUnit(numpyType: string): string | undefined {
  return /^timedelta64\[(\w+)]$/.exec(numpyType)?.[1];
}
