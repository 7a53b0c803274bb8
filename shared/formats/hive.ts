// Hive's partition folders: `year=2025/city=a%2Fb/`.

const NULL_FOLDER = '__HIVE_DEFAULT_PARTITION__';
/** What Hive escapes, and what Windows forbids in a name. */
// eslint-disable-next-line no-control-regex -- control characters are exactly what is escaped
const ESCAPED = /[\u0000-\u001f"#%'*/:=?\\\u007f{[\]^<>|]/g;

function escape(text: string): string {
  return text.replace(
    ESCAPED,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`,
  );
}

function unescape(text: string): string {
  return text.replace(/(%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}

/** The folders of one partition. NULL and the empty string share Hive's default folder. */
export function partitionFolder(names: readonly string[], values: readonly (string | null)[]): string {
  return names
    .map((name, at) => `${escape(name)}=${values[at] ? escape(values[at]) : NULL_FOLDER}`)
    .join('/');
}

/** The partition values in the folders of a key. */
export function partitionValuesOf(relativeKey: string): Map<string, string | null> {
  const values = new Map<string, string | null>();
  for (const folder of relativeKey.split('/').slice(0, -1)) {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(folder) ?? [];
    if (name !== undefined)
      values.set(unescape(name), !value || value === NULL_FOLDER ? null : unescape(value));
  }
  return values;
}
