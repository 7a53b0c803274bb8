// Table properties: `configuration` in the protocol.
import { SPARK_SIZE, parseSparkSize } from '../../../byte-size.js';
import { ConfigurationError } from '../../../errors.js';
import { suggestion } from '../../../message-text.js';
import type { Metadata } from './actions.js';

export const HOUR = 3_600_000;
const UNITS: Record<string, number> = {
  nanosecond: 1e-6,
  microsecond: 1e-3,
  millisecond: 1,
  second: 1000,
  minute: 60_000,
  hour: HOUR,
  day: 24 * HOUR,
  week: 168 * HOUR,
};
const TERM = new RegExp(`(\\d+)\\s+(${Object.keys(UNITS).join('|')})s?\\s*`, 'gi');
const DURATION = new RegExp(`^\\s*(interval\\s+)?(${TERM.source})+$`, 'i');
const BOOLEAN = /^(true|false)$/i;

/** The `delta.` properties that a write may set, and their values. */
const SETTABLE: Record<string, RegExp> = {
  'delta.appendOnly': BOOLEAN,
  'delta.autoOptimize.autoCompact': /^(true|false|auto)$/i,
  'delta.autoOptimize.optimizeWrite': BOOLEAN,
  'delta.checkpointInterval': /^[1-9]\d*$/,
  'delta.columnMapping.mode': /^(none|name|id)$/,
  'delta.dataSkippingNumIndexedCols': /^(-1|\d+)$/,
  'delta.dataSkippingStatsColumns': /./,
  'delta.deletedFileRetentionDuration': DURATION,
  'delta.enableChangeDataFeed': BOOLEAN,
  'delta.enableDeletionVectors': BOOLEAN,
  'delta.enableExpiredLogCleanup': BOOLEAN,
  'delta.enableInCommitTimestamps': BOOLEAN,
  'delta.enableTypeWidening': BOOLEAN,
  'delta.isolationLevel': /^(Write)?Serializable$/,
  'delta.logRetentionDuration': DURATION,
  'delta.setTransactionRetentionDuration': DURATION,
  'delta.targetFileSize': SPARK_SIZE,
};

/** A property as the table spells it. Throws for a `delta.` one that we would not honour, or a bad value. */
export function checkedProperty(key: string, value: string): [string, string] {
  if (!/^delta\./i.test(key)) return [key, value];
  if (/^delta\.constraints\.\w+$/i.test(key)) return [key.toLowerCase(), value];
  const names = Object.keys(SETTABLE);
  const name = names.find((each) => each.toLowerCase() === key.toLowerCase());
  if (name === undefined)
    throw new ConfigurationError(
      `Table property "${key}" is not one that lakestep can set.${suggestion(key, names)}`,
    );
  const pattern = SETTABLE[name];
  if (pattern?.test(value)) return [name, pattern === BOOLEAN ? value.toLowerCase() : value];
  const advice = pattern === DURATION ? ' Write it as "interval 7 days".' : '';
  throw new ConfigurationError(`Table property "${name}" cannot be "${value}".${advice}`);
}

export function isEnabled({ configuration }: Metadata, name: string): boolean {
  return configuration[name]?.toLowerCase() === 'true';
}

/** In milliseconds. */
export function durationOf({ configuration }: Metadata, name: string): number | undefined {
  const text = configuration[name];
  if (text === undefined) return undefined;
  if (!DURATION.test(text))
    throw new ConfigurationError(`Table property "${name}" is "${text}", which is no duration.`);
  const terms = [...text.matchAll(TERM)];
  return Math.ceil(
    terms.reduce((sum, [, count, unit = '']) => sum + Number(count) * (UNITS[unit.toLowerCase()] ?? 0), 0),
  );
}

export function fileRetention(metadata: Metadata): number {
  return durationOf(metadata, 'delta.deletedFileRetentionDuration') ?? 168 * HOUR;
}

export function logRetention(metadata: Metadata): number {
  return durationOf(metadata, 'delta.logRetentionDuration') ?? 30 * 24 * HOUR;
}

export function checkpointInterval({ configuration }: Metadata): number {
  return Number(configuration['delta.checkpointInterval']) || 10;
}

export function targetFileSize({ configuration }: Metadata): number {
  return parseSparkSize(configuration['delta.targetFileSize'] ?? '') ?? 256 << 20;
}
