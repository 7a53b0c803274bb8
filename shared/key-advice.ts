import { suggestion } from './message-text.js';

/** Our keys, and what other tools call them. */
const FOREIGN_NAMES: Record<string, string[]> = {
  read: ['input', 'input_config'],
  write: ['output', 'output_config'],
  path: ['filepath'],
  partition_filter: ['filter', 'filters', 'where'],
  optional: ['fill_none_on_error'],
  table: ['table_name', 'sub_folder'],
  mode: ['write_mode'],
  partition_by: ['partition', 'partitionBy', 'partition_columns'],
  replace_where: ['replaceWhere', 'overwrite_strategy', 'partition_col', 'start_date', 'end_date'],
  model_artifacts: ['model_version'],
  connections: ['output_path'],
};

/** Options in Spark, which here are keys of the write itself. */
const BESIDE_OPTIONS = new Map([
  ['replaceWhere', 'replace_where'],
  ['partitionBy', 'partition_by'],
]);

/** What to write in place of an unknown key, given the keys that are valid where it stands. */
export function keyAdvice(key: string, valid: readonly string[]): string {
  const own = valid.find((name) => FOREIGN_NAMES[name]?.includes(key));
  if (own !== undefined) return ` Use "${own}".`;
  const outer = BESIDE_OPTIONS.get(key);
  if (outer !== undefined) return ` Use the write's own "${outer}", or --${outer.replace('_', '-')}.`;
  const nearest = suggestion(key, valid);
  return valid.includes('options') && !nearest.endsWith('?')
    ? `${nearest} An option of the format goes under "options".`
    : nearest;
}
