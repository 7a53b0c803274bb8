import { Command, CommanderError } from 'commander';
import manifest from '../package.json' with { type: 'json' };
import { LakestepError } from '../shared/errors.js';
import { runCleanUps } from '../shared/interrupt.js';
import { shareLibrary } from '../shared/pipeline/run/shared-packages.js';
import { addBackfill } from './commands/backfill.js';
import { addCopy } from './commands/copy.js';
import { addDev } from './commands/dev.js';
import { addDoctor } from './commands/doctor.js';
import { addFiles } from './commands/files.js';
import { addInit } from './commands/init.js';
import { addModels } from './commands/models.js';
import { addPackage } from './commands/package.js';
import { addPlan } from './commands/plan.js';
import { addRead } from './commands/read.js';
import { addReport } from './commands/report.js';
import { addRun } from './commands/run.js';
import { addRuns } from './commands/runs.js';
import { addSchema } from './commands/schema.js';
import { addStream } from './commands/stream.js';
import { addTable } from './commands/table.js';
import { addValidate } from './commands/validate.js';
import { withExamples } from './flags.js';
import { showProgress } from './progress.js';
import { reportError } from './terminal.js';

/** Each command's file is light: it imports its real work only when it runs. */
const COMMANDS = [
  addInit,
  addDev,
  addRun,
  addStream,
  addBackfill,
  addFiles,
  addRead,
  addSchema,
  addCopy,
  addTable,
  addValidate,
  addPlan,
  addRuns,
  addReport,
  addDoctor,
  addPackage,
  addModels,
];

/** The commands that nearly always parse SQL and run it. */
const WITH_ENGINE = ['run', 'read', 'copy', 'schema', 'backfill'];

// A reader such as `head` may stop early; that is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') reportError(error);
  process.exit();
});

// Exiting, unlike dying of the signal, removes the temp folders. A command with a handler of its own stops itself.
for (const [signal, code] of [
  ['SIGINT', 130],
  ['SIGTERM', 143],
] as const) {
  process.once(signal, () => {
    if (process.listenerCount(signal) === 0) void runCleanUps().then(() => process.exit(code));
  });
}

if (process.env.LAKESTEP_LOG_FORMAT !== 'json') showProgress();

const program = new Command('lakestep')
  .description(manifest.description)
  .version(manifest.version)
  // So that `table restore --version 3` is not taken for the program's own flag.
  .enablePositionalOptions()
  .exitOverride();
for (const add of COMMANDS) add(program);
program.hook('preSubcommand', async (_, command) => {
  if (WITH_ENGINE.includes(command.name())) (await import('../shared/engine/instances.js')).startInstances();
});
// This script holds a copy of the library, and users' code must share its errors and masked secrets.
shareLibrary(() => import('../shared/index.js'));
withExamples(program, 'init', 'read sales.csv', 'copy sales.csv lake/sales', 'run --help');

// Node ends a process that has nothing left to do, even if a promise is still pending.
const stalled = new Promise<never>((_, reject) =>
  process.once('beforeExit', () => {
    const message =
      'The command cannot finish: a step or plugin waits for a promise that nothing will settle.';
    reject(new LakestepError(message, { code: 'STALLED' }));
  }),
);

try {
  await Promise.race([program.parseAsync(), stalled]);
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
  else reportError(error);
}

// Spares the time that Node takes to dismantle its heap.
process.once('beforeExit', () => process.exit());
