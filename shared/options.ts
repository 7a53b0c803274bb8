import * as z from 'zod';
import { ConfigurationError } from './errors.js';
import { keyAdvice } from './key-advice.js';
import { suggestion } from './message-text.js';

// Option values arrive typed from TypeScript and YAML, and as text from `-o key=value` and `${VAR}`.

export const flag = z.union([z.boolean(), z.stringbool()], { error: 'expected true or false' });

export const wholeNumber = z.union(
  [
    z.int().nonnegative(),
    z
      .string()
      .regex(/^\d{1,15}$/)
      .transform(Number),
  ],
  { error: 'expected a whole number' },
);

export const text = z.union([z.string(), z.number().transform(String), z.boolean().transform(String)], {
  error: 'expected text',
});

/** A list of names, or one comma-separated string of them. */
export const nameList = z.union(
  [z.array(text), z.string().transform((names) => names.split(',').map((name) => name.trim()))],
  { error: 'expected a list of names' },
);

/** One thing wrong with a config or with options, and the path of keys that leads to it. */
export interface Problem {
  path: PropertyKey[];
  message: string;
}

/** An object schema that refuses an unknown key and names the nearest valid one. */
export function keys<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) => (issue.code === 'unrecognized_keys' ? JSON.stringify(Object.keys(shape)) : undefined),
  });
}

/** Restates a failed parse in users' words. Parse with `reportInput: true`. */
export function problemsOf(issues: readonly z.core.$ZodIssue[], base: PropertyKey[] = []): Problem[] {
  return issues.flatMap((issue): Problem[] => {
    const path = [...base, ...issue.path];
    const name = String(path.findLast((key) => typeof key === 'string') ?? 'value');
    if (issue.code === 'unrecognized_keys') {
      const valid: string[] = issue.message.startsWith('[') ? JSON.parse(issue.message) : [];
      return issue.keys.map((key) => ({
        path: [...path, key],
        message: `unknown key "${key}".${keyAdvice(key, valid)}`,
      }));
    }
    if (issue.input === undefined && issue.code !== 'custom')
      return [{ path, message: `"${name}" is required.` }];
    if (issue.code === 'invalid_value' && typeof issue.input === 'string') {
      const choices = suggestion(issue.input, issue.values.map(String));
      return [{ path, message: `"${name}" cannot be "${issue.input}".${choices}` }];
    }
    if (issue.code === 'invalid_union') {
      // Report the alternative of the value's own kind, when there is just one.
      const near = issue.errors.filter((branch) =>
        branch.every((each) => each.path.length > 0 || each.code === 'unrecognized_keys'),
      );
      if (near.length === 1 && near[0]) return problemsOf(near[0], path);
    }
    const reason = issue.message.replace(/^Invalid input: /, '').replace(/\.?$/, '.');
    return [{ path, message: issue.code === 'custom' ? reason : `"${name}": ${reason}` }];
  });
}

/** Spark ignores the case of option names, so we do too. */
function respell(schema: z.ZodType, options: Record<string, unknown>): Record<string, unknown> {
  if (!(schema instanceof z.ZodObject)) return options;
  const spellings = new Map(Object.keys(schema.shape).map((key) => [key.toLowerCase(), key]));
  return Object.fromEntries(
    Object.entries(options).map(([key, value]) => [spellings.get(key.toLowerCase()) ?? key, value]),
  );
}

/** What is wrong with these options, if anything. */
export function optionProblems(schema: z.ZodType, options: Record<string, unknown>): Problem[] {
  const result = schema.safeParse(respell(schema, options), { reportInput: true });
  return result.success ? [] : problemsOf(result.error.issues);
}

/** Parses the options of `owner` (such as "csv"), or throws with everything that is wrong. */
export function parseOptions<Schema extends z.ZodType>(
  schema: Schema,
  options: Record<string, unknown>,
  owner: string,
): z.output<Schema> {
  const result = schema.safeParse(respell(schema, options), { reportInput: true });
  if (result.success) return result.data;
  const messages = problemsOf(result.error.issues).map((problem) => problem.message);
  throw new ConfigurationError(`Options for ${owner}: ${messages.join(' ')}`);
}

export function isMapping(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === 'object' && value !== null;
}
