import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import type { TriggerWatcher } from '../../functions/local/watch.js';
import { ConfigurationError } from '../../shared/errors.js';
import { type ConfigFlags, projectOf, wholeNumber, withConfigFlags, withExamples } from '../flags.js';
import { reportError } from '../terminal.js';

type DevFlags = ConfigFlags & { settle: number };

const POLL_MS = 250;

async function startWatchers(flags: DevFlags): Promise<TriggerWatcher[]> {
  const { TriggerWatcher } = await import('../../functions/local/watch.js');
  const { runtimeOf } = await import('../../shared/library/runtimes.js');
  const runtime = runtimeOf(await projectOf(flags));
  const { connections, pipelines } = runtime.plan;
  const watched = pipelines.filter(
    ({ trigger: { upload } }) => upload && connections[upload.connection]?.type === 'local',
  );
  if (watched.length === 0)
    throw new ConfigurationError(
      'No pipeline has an upload trigger on a local connection, so there is nothing to watch.',
    );
  for (const {
    name,
    trigger: { upload },
  } of watched) {
    runtime.log.info(`watching ${upload?.connection}:${upload?.prefix}*${upload?.suffix}`, {
      pipeline: name,
    });
  }
  return watched.map((pipeline) => new TriggerWatcher(runtime, pipeline, flags.settle));
}

export function addDev(program: Command): void {
  const command = withConfigFlags(program.command('dev'))
    .description('watch local trigger folders, and run pipelines as files land')
    .option('--settle <ms>', 'how long a file must stay unchanged', wholeNumber, 1000)
    .action(async (flags: DevFlags) => {
      const stamp = (): unknown =>
        statSync(flags.config ?? 'lakestep.yaml', { throwIfNoEntry: false })?.mtimeMs;
      let loaded = stamp();
      let watchers = await startWatchers(flags);
      for (;;) {
        for (const watcher of watchers) {
          for (const outcome of await watcher.poll())
            if (outcome.status === 'failed') reportError(outcome.error);
        }
        await sleep(POLL_MS);
        if (stamp() === loaded) continue;
        // New watchers look at every file afresh, so one that failed is tried with the fixed config.
        loaded = stamp();
        watchers = await startWatchers(flags).catch((error: unknown) => {
          reportError(error);
          return [];
        });
      }
    });
  withExamples(command, 'dev', 'dev --settle 5000');
}
