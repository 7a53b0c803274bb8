import { dirname, join, resolve } from 'node:path';
import {
  type Document,
  LineCounter,
  isAlias,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  parseDocument,
  visit,
} from 'yaml';
import { ConfigurationError, messageOf } from '../errors.js';
import { counted } from '../message-text.js';
import type { Problem } from '../options.js';
import type { Variables } from '../secrets/variables.js';
import { type Compiled, compile } from './compile.js';
import { PLAIN_NUMBER } from './params.js';
import { readTextFile } from './text-file.js';

export interface LoadOptions {
  /** One of the config's `environments`. */
  env?: string;
  /** In place of `process.env`. Either wins over `.env`. */
  variables?: Variables;
}

/** What editors and word processors put in, which YAML takes for something else than it looks. */
function lookalikes(file: string, text: string): string[] {
  const faults: [RegExp, string][] = [
    [/^```/, 'this line is a Markdown code fence. Remove it.'],
    [
      /^[ -]*(?:[\w-]+:)?[\u00a0\u202f\u200b]/,
      'this line has a no-break or zero-width space. Use plain spaces.',
    ],
    [
      /^[ -]*(?:[\w-]+: +)?[“‘„].*[”’“] *$/,
      'typographic quotes are kept as part of the value. Use straight ones.',
    ],
  ];
  return text
    .split('\n')
    .flatMap((line, at) =>
      faults.filter(([pattern]) => pattern.test(line)).map(([, reason]) => `${file}:${at + 1}: ${reason}`),
    );
}

/** Keeps numbers as they were typed where JavaScript would change them: `007`, `1.10`, a 20-digit id. */
function keepNumbers(document: Document): void {
  visit(document, {
    Scalar(_, scalar, ancestors) {
      const { value, source = '' } = scalar;
      if (typeof value !== 'number' || String(value) === source) return;
      const owner = ancestors.at(-3);
      const isParam = isPair(owner) && isScalar(owner.key) && owner.key.value === 'params';
      scalar.value = isParam && PLAIN_NUMBER.test(source) ? { type: 'number', default: source } : source;
    },
  });
}

/** The offset of the deepest key or item on a path that the document has. */
function offsetOf(document: Document, path: Problem['path']): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const key of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node)
      ? node.items.find((item) => isScalar(item.key) && String(item.key.value) === key)
      : undefined;
    const found = pair?.key ?? (isSeq(node) ? node.items[Number(key)] : undefined);
    if (!isNode(found)) break;
    offset = found.range?.[0] ?? offset;
    node = pair ? pair.value : found;
  }
  return offset;
}

/** Reads, validates and compiles a `lakestep.yaml`, with the `.env` beside it. */
export async function loadConfig(
  file: string,
  { env, variables = process.env }: LoadOptions = {},
): Promise<Compiled> {
  const warnings: string[] = [];
  const warn = (message: string): void => void warnings.push(message);
  const text = await readTextFile(file, warn);
  if (text === undefined)
    throw new ConfigurationError(
      `There is no config at ${resolve(file)}. Give its path with -c, or write one with "lakestep init".`,
    );
  warnings.push(...lookalikes(file, text));
  const root = dirname(resolve(file));
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, merge: true, prettyErrors: false });
  const lineAt = (offset: number): number => Math.max(1, lineCounter.linePos(offset).line);
  if (document.errors.length > 0) {
    const lines = document.errors.map(({ pos, message }) => `\n  ${file}:${lineAt(pos[0])}: ${message}`);
    throw new ConfigurationError(
      `The config has ${counted(lines.length, 'YAML error')}:${lines.join('')}${warnings.map((each) => `\n  ${each}`).join('')}`,
    );
  }
  keepNumbers(document);
  let config: unknown;
  try {
    config = document.toJS() ?? {};
  } catch (cause) {
    throw new ConfigurationError(`${file}: ${messageOf(cause)}`, { cause });
  }
  const dotEnv = await readTextFile(join(root, '.env'), warn);
  const fromFile =
    dotEnv === undefined ? {} : (await import('./dot-env.js')).parseDotEnv('.env', dotEnv, warn);
  const compiled = await compile(config, {
    root,
    env,
    variables: { ...fromFile, ...variables },
    locate: (path) => ({ file, line: lineAt(offsetOf(document, path)) }),
  }).catch((error: unknown) => {
    // The cause of an error may be among the warnings.
    if (!(error instanceof ConfigurationError) || warnings.length === 0) throw error;
    throw new ConfigurationError([error.message, ...warnings].join('\n  '), { cause: error });
  });
  return { ...compiled, warnings: [...warnings, ...compiled.warnings] };
}
