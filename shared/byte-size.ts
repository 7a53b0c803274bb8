/** The bytes in a size that the config has checked, such as `500MB` or `2 GiB`. */
export function parseByteSize(size: string): number {
  const [, unit = '', binary] = /([KMGT]?)(I?)B$/.exec(size.toUpperCase()) ?? [];
  return parseFloat(size) * (binary ? 1024 : 1000) ** ['', 'K', 'M', 'G', 'T'].indexOf(unit);
}

export const SPARK_SIZE = /^([1-9]\d*)\s*([kmgt]?)b?$/i;

/** The bytes of a size as Spark writes it, such as `128mb`. Its units are powers of 1,024. */
export function parseSparkSize(text: string): number | undefined {
  const [, count, unit = ''] = SPARK_SIZE.exec(text) ?? [];
  return count === undefined
    ? undefined
    : Number(count) * 1024 ** ['', 'k', 'm', 'g', 't'].indexOf(unit.toLowerCase());
}
