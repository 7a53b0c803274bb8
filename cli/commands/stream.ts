import { type Command, Option } from 'commander';
import type { TriggerType } from '../../shared/config/schema/streaming.js';
import { codeOf } from '../../shared/errors.js';
import type { StreamStatus } from '../../shared/library/stream.js';
import { counted } from '../../shared/message-text.js';
import {
  type ConfigFlags,
  keyValue,
  projectOf,
  wholeNumber,
  withConfigFlags,
  withExamples,
} from '../flags.js';
import { logSink, report, reportError } from '../terminal.js';

interface StreamFlags extends ConfigFlags {
  param?: Record<string, string>;
  trigger?: TriggerType;
  timeout?: number;
}

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

async function run(name: string, flags: StreamFlags): Promise<void> {
  const { startStream } = await import('../../shared/library/stream.js');
  const starting = startStream(await projectOf(flags), name, { params: flags.param, trigger: flags.trigger });
  let signals = 0;
  const onSignal = (): void => {
    const timeoutSeconds = signals++ === 0 ? flags.timeout : 0;
    if (signals === 1)
      logSink({ level: 'info', message: 'stopping after the batch in hand', fields: { pipeline: name } });
    starting.then((stream) => stream.stop({ timeoutSeconds })).catch(() => undefined);
  };
  for (const signal of SIGNALS) process.on(signal, onSignal);
  try {
    await report(flags, await (await starting).done, () => []);
  } catch (error) {
    if (codeOf(error) !== 'STREAM_STOP_TIMEOUT') throw error;
    // The batch that was given up would keep the process alive.
    reportError(error);
    process.exit();
  } finally {
    for (const signal of SIGNALS) process.off(signal, onSignal);
  }
}

function describe({ runners, queries }: StreamStatus): string[] {
  return queries.flatMap((query) => {
    const { lag, lagUnit = 'row', lastError } = query;
    const facts = {
      runner: runners
        .map(({ host, pid, startedAt }) => `process ${pid} on ${host}, since ${startedAt}`)
        .join('; '),
      checkpoint: query.checkpoint,
      batches: `${query.batches}${query.lastBatchAt ? `, the last at ${query.lastBatchAt}` : ''}`,
      rows: `${query.rows} read, ${query.lateRows} late, ${query.quarantined} quarantined`,
      offsets: JSON.stringify(query.offsets),
      lag: lag === undefined ? '' : counted(lag, lagUnit),
      speed: query.rowsPerSecond === undefined ? '' : `${counted(query.rowsPerSecond, 'row')} a second`,
      watermark: query.watermark,
      state: query.stateRows > 0 ? counted(query.stateRows, 'row') : '',
      'last error': lastError && `${lastError.at} ${lastError.message}`,
    };
    const known = Object.entries(facts).filter(([, value]) => value);
    return [
      `${query.query} (${query.format}): ${query.state}`,
      ...known.map(([name, value]) => `  ${name.padEnd(12)}${value}`),
    ];
  });
}

export function addStream(program: Command): void {
  const stream = program.command('stream').description('run, inspect and stop a streaming pipeline');
  const subcommand = (name: string, description: string): Command =>
    withConfigFlags(stream.command(name))
      .description(description)
      .argument('<pipeline>')
      .option('--json', 'print JSON');
  const param = ['-p, --param <name=value>', 'a parameter; may be repeated', keyValue] as const;
  const timeout = [
    '--timeout <seconds>',
    'how long the batch in hand may take to end (default: 60)',
    wholeNumber,
  ] as const;

  subcommand('run', 'run its queries until they catch up or are stopped')
    .option(...param)
    .addOption(
      new Option('--trigger <type>', "in place of the config's").choices([
        'processing_time',
        'once',
        'available_now',
        'continuous',
      ]),
    )
    .option(...timeout)
    .action(run);
  subcommand('status', 'show the offsets, lag, speed and last error of each query')
    .option(...param)
    .action(async (name: string, flags: StreamFlags) => {
      const { streamStatus } = await import('../../shared/library/stream.js');
      const status = await streamStatus(await projectOf(flags), name, { params: flags.param });
      await report(flags, status, () => describe(status));
    });
  subcommand('stop', 'stop it after the batch in hand, on whichever machine it runs')
    .option(...timeout)
    .action(async (name: string, flags: StreamFlags) => {
      const { stopStream } = await import('../../shared/library/stream.js');
      const stopped = await stopStream(await projectOf(flags), name, { timeoutSeconds: flags.timeout });
      await report(flags, { pipeline: name, stopped }, () => [
        `${name} ${stopped.length > 0 ? 'has stopped' : 'is not running'}.`,
      ]);
    });
  withExamples(
    stream,
    'stream run clicks',
    'stream run clicks --trigger available_now',
    'stream status clicks --json',
    'stream stop clicks --timeout 30',
  );
}
