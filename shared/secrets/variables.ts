export type Variables = Readonly<Record<string, string | undefined>>;

const REFERENCE = /\$(\$)?\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g;

/** Replaces `${NAME}` and `${NAME:-default}`. `$${NAME}` stands for the text `${NAME}`. */
export function expandVariables(
  text: string,
  variables: Variables,
  missing: (name: string) => string,
): string {
  return text.replace(REFERENCE, (whole, escaped: string | undefined, name: string, fallback?: string) => {
    if (escaped) return whole.slice(1);
    const value = variables[name];
    return fallback !== undefined && !value ? fallback : (value ?? missing(name));
  });
}
