// A project whose config and files change over time, as a real one's do.
import { utimesSync } from 'node:fs';
import { backfillFiles, defineProject, listFiles } from '../../shared/index.js';
import { rows, warnings, workspace } from './workspace.js';

export const TABLE = { connection: 'lake', path: 't' };

/** A node that writes the upload to table `t`. */
export const raw = (write = {}, more = {}) => ({
  name: 'raw',
  read: { format: 'csv' },
  write: { ...TABLE, ...write },
  ...more,
});

export const UPSERT = { mode: 'upsert', keys: ['id'] };

export interface ShopConfig {
  nodes?: object[];
  upload?: object;
  project?: string;
  pipeline?: string;
  landing?: string;
  /** More keys of the pipeline. */
  settings?: object;
  pipelines?: object[];
  /** More connections. */
  connections?: object;
  isolate?: boolean;
}

/** A project with one pipeline for the files in `landing/in`. `change` gives the same folder another config. */
export async function shop(config: ShopConfig = {}, space = workspace(), clock = { seconds: 1_700_000_000 }) {
  const { nodes = [raw()], project: name = 'shop', pipeline = 'p', landing = 'landing', isolate } = config;
  const { messages, log } = warnings();
  const trigger = { upload: { connection: 'landing', prefix: 'in/', ...config.upload } };
  const project = await defineProject(
    {
      project: name,
      connections: {
        landing: { type: 'local', base_path: landing },
        lake: { type: 'local', base_path: 'lake' },
        ...config.connections,
      },
      pipelines: [{ pipeline, trigger, nodes, ...config.settings }, ...(config.pipelines ?? [])],
    },
    { root: space.root, log },
  );
  const pathOf = (file: string) => space.path(`landing/in/${file}`);
  const status = (outcome) => (outcome.status === 'failed' ? outcome.error.code : outcome.status);
  /** Stores a file, a second after the one before. Its rows are parted by spaces. */
  function put(file: string, content: string) {
    space.write(`landing/in/${file}`, `${content.replaceAll(' ', '\n')}\n`);
    utimesSync(pathOf(file), ++clock.seconds, clock.seconds);
  }
  /** Delivers the events of these files, and gives each one's status, or the code of its error. */
  const deliver = async (...files: string[]) =>
    (await project.ingest(pipeline, files.map(pathOf), { isolate })).map(status).join();
  return {
    ...space,
    project,
    warnings: messages,
    lake: (table = 't') => space.path(`lake/${table}`),
    put,
    deliver,
    upload(file: string, content: string) {
      put(file, content);
      return deliver(file);
    },
    backfill: async (options = {}) => (await backfillFiles(project, pipeline, options)).map(status).join(),
    list: (options = {}) => listFiles(project, pipeline, options),
    /** A table's rows in order, in the form that `put` takes, without the header and the stamps. */
    async table(table = 't', columns = "COLUMNS(c -> c NOT IN ('_source_file', '_loaded_at'))") {
      const found = await rows(space.path(`lake/${table}`), {
        sql: `SELECT ${columns} FROM input ORDER BY ALL`,
      });
      return found.map((row) => Object.values(row).join()).join(' ');
    },
    change: (changed: ShopConfig) => shop({ ...config, ...changed }, space, clock),
  };
}
