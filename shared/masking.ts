const MASK = '***';
/** Shorter values would mask ordinary words and numbers all over a message. */
const SHORTEST_SECRET = 4;
const known = new Set<string>();

const SECRET_KEY =
  /(password|passwd|pwd|passphrase|secret|token|credentials|connection_?string|jaas\.config|keystore\.key|(access|account|api|private)_?key(_?id)?)$/i;
const URL_PASSWORD = /(:\/\/[^\s/:@]*:)[^\s/]*@/g;
const PROPERTY_SECRET =
  /\b((?:\w*password|pwd|\w*secret|\w*token|sig|accountkey)=)(\{(?:[^}]|\}\})*\}|[^\s&;"']+)/gi;
/** A JDBC URL takes a password unescaped: before the host, in Oracle's way, or among its properties. */
const JDBC_USER = /(jdbc:\w+:(?:https?:)?\/\/)[^\s:/?;[]*:(?!\d+(?:[\s/?;:]|$))[^\r\n]*@/gi;
const ORACLE_PASSWORD = /(jdbc:oracle:\w+:[^\s/@]+\/)(?:"[^"]*"|\S*)@/gi;
const JDBC_PROPERTY =
  /((?:;\s*|odbc:)\w*(?:password|pwd)\s*=\s*)(?:\{(?:[^}]|\}\})*\}|[^;\r\n]*)|([?&]\w*(?:password|pwd|private_key)=)[^&\r\n]*/gi;

/** Whether a config key or an option holds a secret, judged by its name. */
export function isSecretKey(key: string): boolean {
  return SECRET_KEY.test(key);
}

/** From now on, masks this value in every log line, error and record of the process. */
export function registerSecret(value: string): void {
  if (value.length < SHORTEST_SECRET) return;
  known.add(value).add(encodeURIComponent(value)).add(JSON.stringify(value).slice(1, -1));
}

/** Hides registered secrets, and passwords inside URLs and connection strings. */
export function mask(text: string): string {
  let masked = text;
  for (const secret of [...known].sort((a, b) => b.length - a.length)) {
    masked = masked.replaceAll(secret, MASK);
  }
  masked = masked.replace(/jdbc:.*/gi, (url) =>
    url
      .replace(JDBC_PROPERTY, `$1$2${MASK}`)
      .replace(JDBC_USER, `$1${MASK}:${MASK}@`)
      .replace(ORACLE_PASSWORD, `$1${MASK}@`),
  );
  return masked.replace(URL_PASSWORD, `$1${MASK}@`).replace(PROPERTY_SECRET, `$1${MASK}`);
}

/** JSON for people and logs, with secrets hidden. A `${NAME}` reference is no secret, and stays. */
export function maskedJson(value: unknown, indent?: number): string {
  const hide = (key: string, item: unknown): unknown => {
    if (typeof item === 'bigint') return item.toString();
    if (typeof item !== 'string' || /^\$\{\w+\}$/.test(item)) return item;
    return isSecretKey(key) ? MASK : mask(item);
  };
  return JSON.stringify(value, hide, indent);
}
