import { parse } from 'dotenv';

/** The variables of a `.env`. The parser skips what it cannot read and cuts values at "#", so both get a warning. */
export function parseDotEnv(
  file: string,
  text: string,
  warn: (message: string) => void,
): Record<string, string> {
  const variables = parse(text);
  const continued = new Set(
    Object.values(variables).flatMap((value) =>
      value
        .split('\n')
        .slice(1)
        .map((line) => line.trim()),
    ),
  );
  for (const [at, whole] of text.split('\n').entries()) {
    const line = whole.trim();
    if (
      line === '' ||
      line.startsWith('#') ||
      continued.has(line) ||
      continued.has(line.replace(/["'`]\s*(#.*)?$/, ''))
    )
      continue;
    // Values are secrets, so messages give only the line and the name.
    const [, name, value = ''] = /^(?:export\s+)?([\w.-]+)(?:\s*=|:\s)\s*(.*)$/.exec(line) ?? [];
    const place = `${file}:${at + 1}`;
    if (name === undefined) warn(`${place}: this line is not NAME=value, so it is ignored.`);
    else if (/^[^"'`\s#]+#/.test(value))
      warn(`${place}: the value of ${name} ends at its "#". Put it in quotes to keep the rest.`);
    else if (/^[“‘„]/.test(value))
      warn(`${place}: the value of ${name} has typographic quotes, which are kept. Use straight ones.`);
  }
  return variables;
}
