import { mask, maskedJson } from './masking.js';
import { printable } from './message-text.js';

export type LogLevel = 'debug' | 'info' | 'warn' | 'error';
export type LogFields = Record<string, unknown>;

/** One log line. Its message is already masked. */
export interface LogEntry {
  level: LogLevel;
  message: string;
  fields: LogFields;
}

export type LogSink = (entry: LogEntry) => void;

export interface Logger extends Record<LogLevel, (message: string, fields?: LogFields) => void> {
  /** A logger that adds `fields` to every entry, and also hands each entry to `listener`. */
  child(fields: LogFields, listener?: LogSink): Logger;
}

const LEVELS = ['debug', 'info', 'warn', 'error', 'silent'];

/** Writes to stderr: JSON lines for machines, plain lines for people. `LAKESTEP_LOG` sets the level. */
export function stderrSink(format: 'json' | 'text', level = process.env.LAKESTEP_LOG ?? 'info'): LogSink {
  const threshold = LEVELS.includes(level) ? LEVELS.indexOf(level) : 1;
  return ({ level, message, fields }) => {
    if (LEVELS.indexOf(level) < threshold) return;
    if (format === 'json') {
      process.stderr.write(
        printable(`${maskedJson({ time: new Date().toISOString(), level, message, ...fields })}\n`),
      );
      return;
    }
    const label = level === 'info' ? '' : `${level === 'warn' ? 'warning' : level}: `;
    const place = [fields.pipeline, fields.node].filter(Boolean).join('.');
    process.stderr.write(printable(`${label}${place && `${place}: `}${message}\n`));
  };
}

export function createLogger(sink: LogSink = stderrSink('json'), bound: LogFields = {}): Logger {
  const at =
    (level: LogLevel) =>
    (message: string, fields: LogFields = {}): void =>
      sink({ level, message: mask(message), fields: JSON.parse(maskedJson({ ...bound, ...fields })) });
  return {
    debug: at('debug'),
    info: at('info'),
    warn: at('warn'),
    error: at('error'),
    child: (fields, listener) =>
      createLogger(
        (entry) => {
          listener?.(entry);
          sink(entry);
        },
        { ...bound, ...fields },
      ),
  };
}
