// The shape of lakestep.yaml. Rules that span several keys are in `../checks`.
import * as z from 'zod';
import { catalogSchema } from '../../catalogs/registry.js';
import { connectionSchema } from '../../connectors/connections.js';
import { duration } from '../../duration.js';
import { flag, keys, nameList, text, wholeNumber } from '../../options.js';
import { ON_CHANGE } from '../../writes/load.js';
import { WRITE_MODES } from '../../writes/modes.js';
import { paramSchema } from '../params.js';
import type { TransformFunction } from '../transform-function.js';
import { awsSchema, resourcesSchema } from './aws.js';
import { artifactSchema, engineChoice, taskSchema } from './databricks.js';
import { expectSchema } from './expect.js';
import { projectStreamingSchema, streamingSchema, streamReadKeys } from './streaming.js';

const name = z
  .string()
  .regex(/^[A-Za-z_][\w-]{0,63}$/, 'expected up to 64 letters, digits, "_" or "-", starting with a letter');
const options = z.record(z.string(), z.unknown());
const params = z.record(z.string().regex(/^[A-Za-z_]\w*$/), paramSchema);

const readSchema = keys({
  connection: z.string().optional(),
  path: text.optional(),
  format: z.string().optional(),
  schema: z.string().optional(),
  /** Fixes the types of these columns. The others are inferred. */
  schema_hints: z.string().optional(),
  columns: nameList.optional(),
  partition_filter: z.string().optional(),
  options: options.optional(),
  optional: flag.optional(),
  ...streamReadKeys,
  catalog: catalogSchema.optional(),
});

const stepKeys = {
  sql: z.string().optional(),
  sql_file: z.string().optional(),
  /** `spark` passes the SQL to Databricks untranslated. On a transform, it is the default of its steps. */
  dialect: z.enum(['duckdb', 'spark']).optional(),
  /** `file.ts` for its default export, or `file.ts#name`. In TypeScript, also the function itself. */
  function: z
    .union([z.string(), z.custom<TransformFunction>((value) => typeof value === 'function')])
    .optional(),
};

const transformSchema = keys({
  ...stepKeys,
  steps: z
    .array(
      z.union([z.string(), keys(stepKeys)], { error: 'expected SQL, or one of sql, sql_file, function' }),
    )
    .min(1)
    .optional(),
});

const writeSchema = keys({
  connection: z.string().optional(),
  path: text.optional(),
  table: z.string().optional(),
  format: z.string().optional(),
  mode: z.enum(WRITE_MODES).default('append'),
  partition_by: nameList.optional(),
  replace_where: z.string().optional(),
  keys: nameList.optional(),
  /** Names the writer in its table's ledger. By default it is `project/pipeline/node`. */
  id: text
    .pipe(
      z
        .string()
        .regex(/^[\w.-]+(\/[\w.-]+)*$/, 'expected letters, digits, "_", "-", "." and "/"')
        .max(200),
    )
    .optional(),
  add_metadata: flag.optional(),
  catalog: catalogSchema.optional(),
  options: options.optional(),
});

export const nodeSchema = keys({
  name,
  description: z.string().optional(),
  depends_on: nameList.default([]),
  read: readSchema.optional(),
  transform: transformSchema.optional(),
  expect: expectSchema.optional(),
  write: writeSchema.optional(),
  streaming: streamingSchema.optional(),
  engine: engineChoice.optional(),
  task: taskSchema.optional(),
  model_artifacts: z.array(artifactSchema).optional(),
  resources: resourcesSchema.optional(),
});

const afterLoadSchema = keys({
  move_to: keys({ connection: z.string(), path: text.default('') }).optional(),
  delete: flag.optional(),
  /** How long after its load a file stays, in milliseconds once it is parsed. */
  after: duration.optional(),
});

const triggerSchema = keys({
  upload: keys({
    connection: z.string(),
    prefix: text.default(''),
    suffix: text.default(''),
    /** What happens when a loaded name comes with new content. */
    on_change: z.enum(ON_CHANGE).optional(),
    after_load: afterLoadSchema.optional(),
  }).optional(),
  schedule: keys({ cron: z.string(), timezone: z.string().default('UTC') }).optional(),
});

const driftSchema = keys({
  new_columns: z.enum(['fail', 'add', 'rescue']).optional(),
  misfits: z.enum(['fail', 'widen', 'rescue']).optional(),
});

export const pipelineSchema = keys({
  pipeline: name,
  description: z.string().optional(),
  trigger: triggerSchema.default({}),
  params: params.default({}),
  /** What happens to a column, or a value, that the tables do not expect. */
  drift: driftSchema.optional(),
  /** In the cloud, run neighbouring nodes in one function call. */
  fuse: flag.default(false),
  /** The default of its nodes. */
  engine: engineChoice.optional(),
  /** The Databricks connection, where there are several. */
  workspace: z.string().optional(),
  /**
   * Whether the pipeline is batch or streaming. That follows from the nodes, and a value given here is checked against
   * them.
   */
  type: z.enum(['batch', 'streaming', 'hybrid']).optional(),
  streaming: streamingSchema.optional(),
  nodes: z.array(nodeSchema).min(1),
});

const stateSchema = keys({ connection: z.string(), path: text.default('_lakestep') });

const byteSize = z.string().regex(/^\d+(\.\d+)? ?[KMGT]i?B$/i, 'expected a size such as 512MB or 4GB');

const engineSchema = keys({
  memory_limit: byteSize.optional(),
  temp_limit: byteSize.optional(),
  threads: wholeNumber.pipe(z.number().min(1)).optional(),
});

export const environmentSchema = keys({
  production: flag.default(false),
  model_registry_path: text.optional(),
  connections: z.record(z.string(), connectionSchema).default({}),
  state: stateSchema.optional(),
  engine: engineSchema.optional(),
  aws: awsSchema.optional(),
});

export const configSchema = keys({
  project: name,
  /** A folder beside the config, a URI or `connection:path`. */
  model_registry_path: text.optional(),
  state: stateSchema.optional(),
  engine: engineSchema.optional(),
  aws: awsSchema.optional(),
  connections: z.record(z.string(), connectionSchema).default({}),
  /** Custom sources and sinks, by the name that `format` gives them: `file.ts`, `file.ts#name`, or the object itself. */
  plugins: z
    .record(
      name,
      z.custom<string | object>(
        (value) => typeof value === 'string' || Object(value) === value,
        'expected a file such as plugins/api.ts',
      ),
    )
    .optional(),
  streaming: projectStreamingSchema.optional(),
  pipelines: z.array(pipelineSchema).default([]),
  environments: z.record(z.string(), environmentSchema).default({}),
});

/** The content of lakestep.yaml, as a TypeScript object. */
export type Config = z.input<typeof configSchema>;
export type NodeConfig = z.output<typeof nodeSchema>;
export type PipelineConfig = z.output<typeof pipelineSchema>;
export type TransformConfig = z.output<typeof transformSchema>;
