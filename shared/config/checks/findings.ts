import type * as z from 'zod';
import { LakestepError } from '../../errors.js';
import { type Problem, isMapping, problemsOf } from '../../options.js';

type Path = Problem['path'];

/** A copy of `value` without what is at `path`. */
export function without(value: unknown, [key, ...rest]: Path): unknown {
  if (key === undefined || !isMapping(value)) return value;
  if (Array.isArray(value)) return value.map((item, at) => (at === key ? without(item, rest) : item));
  const { [key]: inner, ...others } = value;
  return rest.length === 0 ? others : { ...others, [key]: without(inner, rest) };
}

/** Gathers the errors and warnings of one part of a config, so that all are reported together. */
export class Findings {
  constructor(
    readonly errors: Problem[] = [],
    readonly warnings: Problem[] = [],
    private readonly path: Path = [],
  ) {}

  at(...path: Path): Findings {
    return new Findings(this.errors, this.warnings, [...this.path, ...path]);
  }

  error(message: string): void {
    this.errors.push({ path: this.path, message });
  }

  warn(message: string): void {
    this.warnings.push({ path: this.path, message });
  }

  add(problems: readonly Problem[]): void {
    for (const { path, message } of problems) this.at(...path).error(message);
  }

  /** Runs a check that throws, and notes what it throws. */
  async attempt<T>(check: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await check();
    } catch (error) {
      if (!(error instanceof LakestepError)) throw error;
      this.error(error.message);
      return undefined;
    }
  }

  /** Parses a value. After an error it tries again without the faulty keys, so that other checks can go on. */
  parse<Schema extends z.ZodType>(schema: Schema, value: unknown): z.output<Schema> | undefined {
    const result = schema.safeParse(value, { reportInput: true });
    if (result.success) return result.data;
    const problems = problemsOf(result.error.issues);
    this.add(problems);
    return schema.safeParse(problems.reduce((rest, { path }) => without(rest, path), value)).data;
  }
}
