import { once } from 'node:events';
import { ConfigurationError, errorRecord, toLakestepError } from '../shared/errors.js';
import type { grid } from '../shared/grid.js';
import { type LogSink, createLogger, stderrSink } from '../shared/log.js';
import { mask, maskedJson } from '../shared/masking.js';
import { printable } from '../shared/message-text.js';
import { clearProgress } from './progress.js';

/** Plain lines, unless `LAKESTEP_LOG_FORMAT=json`. */
const format = process.env.LAKESTEP_LOG_FORMAT === 'json' ? 'json' : 'text';
const sink = stderrSink(format);
export const logSink: LogSink = (entry) => {
  clearProgress();
  sink(entry);
};

/** Writes to stdout, and waits for a slow reader. Control characters are escaped, but in `data` that is piped. */
export async function print(text: string, kind: 'text' | 'data' = 'text'): Promise<void> {
  clearProgress();
  const exact = kind === 'data' && !process.stdout.isTTY;
  if (!process.stdout.write(exact ? text : printable(text))) await once(process.stdout, 'drain');
}

/** A command's report: JSON with `--json`, else its lines. */
export async function report(
  flags: { json?: boolean },
  value: unknown,
  lines: () => string[] | Promise<string[]>,
): Promise<void> {
  if (flags.json) return print(`${maskedJson(value, 2)}\n`);
  return print(mask((await lines()).map((line) => `${line}\n`).join('')));
}

/** `grid`, loaded on first use, since its table of character widths would slow the start of every command. */
export async function gridLines(...table: Parameters<typeof grid>): Promise<string[]> {
  return (await import('../shared/grid.js')).grid(...table);
}

/** Prints an error without a stack trace, and sets the exit code: 2 for bad usage or config, else 1. */
export function reportError(thrown: unknown): void {
  clearProgress();
  const error = toLakestepError(thrown);
  const { pipeline, node, upload, file } = error.context;
  const subject = upload !== undefined && file === undefined ? `${upload}: ` : '';
  createLogger(stderrSink(format, 'error')).error(subject + error.message, {
    pipeline,
    node,
    error: errorRecord(error),
  });
  if (process.env.LAKESTEP_LOG === 'debug' && error.cause instanceof Error)
    process.stderr.write(printable(mask(`${error.cause.stack}\n`)));
  process.exitCode = error instanceof ConfigurationError ? 2 : 1;
}
