// Commands for people to run. A value from the config is always one literal word.

/** Text that is already shell syntax, such as `"$APP"`. */
export class Shell {
  constructor(private readonly text: string) {}

  toString(): string {
    return this.text;
  }
}

export type Word = string | number | Shell | readonly Word[];

function quote(word: Word): string {
  if (word instanceof Shell) return String(word);
  if (typeof word === 'object') return word.map(quote).join(' ');
  return /^[\w@%+=:,./-]+$/.test(String(word)) ? String(word) : `'${String(word).replaceAll("'", `'\\''`)}'`;
}

/** A template whose values are quoted. Its own line breaks are only for the source's sake. */
export function sh(parts: TemplateStringsArray, ...words: Word[]): Shell {
  const text = parts.map((part, at) => part.replace(/\s*\n\s*/g, ' ') + quote(words[at] ?? []));
  return new Shell(text.join('').trim());
}

/** A variable that the script sets: from the environment, else `fallback`. Without either, it stops and says `what`. */
export function setting(name: string, what: string, fallback?: string): Shell {
  return new Shell(
    fallback === undefined
      ? `: "\${${name}:?Set ${name} to ${what}.}"`
      : `${name}="\${${name}:-${fallback}}" # ${what}`,
  );
}

/** A script that stops at the first failure, from titled groups of commands. Empty groups are left out. */
export function script(groups: Record<string, readonly Shell[]>): string {
  const body = Object.entries(groups).flatMap(([title, commands]) =>
    commands.length === 0 ? [] : ['', `# ${title}`, ...new Set(commands.map(String))],
  );
  return ['#!/usr/bin/env bash', 'set -euo pipefail', 'cd "$(dirname "$0")"', ...body, ''].join('\n');
}
