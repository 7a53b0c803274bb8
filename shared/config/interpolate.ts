import { isJdbcUrl } from '../databases/options.js';
import { isSecretKey } from '../masking.js';
import { type Problem, isMapping } from '../options.js';
import { type Variables, expandVariables } from '../secrets/variables.js';

/** A JDBC URL can hold a password, so it is a secret field whatever its variables hold. */
function isDatabaseUrl(
  key: string,
  value: string,
  owner: Record<string, unknown> = {},
  variables: Variables,
): boolean {
  if (key === 'url' && (owner.type === 'jdbc' || 'dbtable' in owner)) return true;
  return (key === 'url' || key === 'path') && isJdbcUrl(expandVariables(value, variables, () => ''));
}

/** Fills `${NAME}` all through a config, except in secret fields: a plan must not hold their values. */
export function interpolate(config: unknown, variables: Variables): { config: unknown; unset: Problem[] } {
  const unset: Problem[] = [];
  function fill(value: unknown, path: Problem['path'], owner?: Record<string, unknown>): unknown {
    if (Array.isArray(value)) return value.map((item, at) => fill(item, [...path, at]));
    // A plugin that is given as an object is code, not config.
    if (isMapping(value) && !(path.length === 2 && path[0] === 'plugins')) {
      return Object.fromEntries(
        Object.entries(value).map(([key, item]) => [key, fill(item, [...path, key], value)]),
      );
    }
    const isParam = path.at(-2) === 'params';
    if (typeof value !== 'string' || (isSecretKey(String(path.at(-1))) && !isParam)) return value;
    if (isDatabaseUrl(String(path.at(-1)), value, owner, variables)) return value;
    return expandVariables(value, variables, (name) => {
      unset.push({
        path,
        message: `environment variable ${name} is not set. Set it, add it to .env, or write \${${name}:-default}.`,
      });
      return `\${${name}}`;
    });
  }
  return { config: fill(config, []), unset };
}
