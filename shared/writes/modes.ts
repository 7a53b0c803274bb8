// What each write mode means, whatever the target. Other code asks a mode's rule, and does not compare its name.
import type { Problem } from '../options.js';
import type { MergeRule } from './merge.js';

export const WRITE_MODES = ['append', 'overwrite', 'ignore', 'error', 'upsert'] as const;
export type WriteMode = (typeof WRITE_MODES)[number];

/** The keys of a write that only some modes take, as users write them. */
interface ModeSettings {
  replace_where?: string;
  keys?: string[];
}

const SETTINGS = ['replace_where', 'keys'] as const satisfies (keyof ModeSettings)[];

export interface ModeSpec extends ModeSettings {
  /** By default `append`. */
  mode?: WriteMode;
}

export interface ModeRule {
  /** The settings that the mode takes. */
  settings: Partial<Record<keyof ModeSettings, 'required' | 'optional'>>;
  /** What the write does when its target exists already. */
  ifExists: 'write' | 'skip' | 'fail';
  /** The write only adds rows, whatever the target holds. So several loads can share one commit. */
  onlyAdds?: boolean;
  /** The write takes out the rows that the target has, or those that `replace_where` selects. */
  replaces?: boolean;
  /** A later load can change the rows of an earlier one, so loads must be applied in order. */
  orderMatters?: boolean;
  /** The write can be given just the rows that are new, as a cursor or a stream gives them. */
  incremental?: boolean;
  /** Loads the rule of a mode that matches its rows with the target's. Such a mode needs all its rows at once. */
  merge?(): Promise<MergeRule>;
}

const MODES: Record<WriteMode, ModeRule> = {
  append: { settings: {}, ifExists: 'write', onlyAdds: true, incremental: true },
  overwrite: {
    settings: { replace_where: 'optional' },
    ifExists: 'write',
    replaces: true,
    orderMatters: true,
  },
  ignore: { settings: {}, ifExists: 'skip' },
  error: { settings: {}, ifExists: 'fail' },
  upsert: {
    settings: { keys: 'required' },
    ifExists: 'write',
    orderMatters: true,
    incremental: true,
    merge: async () => (await import('./upsert.js')).upsert,
  },
};

export function modeRule({ mode = 'append' }: Pick<ModeSpec, 'mode'>): ModeRule {
  return MODES[mode];
}

/** The modes whose rule passes a test. For example, `modesWhere((rule) => rule.incremental)` is append and upsert. */
export function modesWhere(test: (rule: ModeRule) => unknown): WriteMode[] {
  return WRITE_MODES.filter((mode) => test(MODES[mode]));
}

/** The settings that a write's mode needs and lacks, or has and does not take. */
export function modeProblems(spec: ModeSpec): Problem[] {
  return SETTINGS.flatMap((key) => {
    const use = modeRule(spec).settings[key];
    if (use === 'required' && !spec[key]?.length)
      return { path: ['mode'], message: `mode ${spec.mode} needs "${key}".` };
    if (use || spec[key] === undefined) return [];
    return {
      path: [key],
      message: `"${key}" needs mode ${modesWhere((rule) => rule.settings[key]).join(' or ')}.`,
    };
  });
}
