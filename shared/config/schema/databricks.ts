// The config keys for work on Databricks, and for the model registry.
import * as z from 'zod';
import { keys, text, wholeNumber } from '../../options.js';

export const engineChoice = z.enum(['embedded', 'databricks', 'auto']);

/** The user's own code in the workspace. Parameter values may hold `{{name}}`. */
export const taskSchema = keys({
  notebook: z.string().optional(),
  python_file: z.string().optional(),
  job_id: wholeNumber.optional(),
  parameters: z.record(z.string(), text).optional(),
}).refine(
  (task) => [task.notebook, task.python_file, task.job_id].filter((each) => each !== undefined).length === 1,
  {
    error: 'a task has exactly one of "notebook", "python_file" and "job_id"',
  },
);

export const artifactSchema = keys({
  name: z.string().regex(/^\w[\w.-]{0,127}$/, 'expected letters, digits, "_", "." or "-"'),
  type: text.optional(),
  /** By default the next whole number. */
  version: text.optional(),
  /** A file, folder or glob. Without it, the node's rows are saved as `data.parquet`. */
  connection: z.string().optional(),
  path: text.optional(),
  metrics: z.record(z.string(), z.union([z.number(), z.string(), z.boolean()])).optional(),
  /** One of the files: a JSON object of more metrics. */
  metrics_file: z.string().optional(),
});
export type ArtifactConfig = z.output<typeof artifactSchema>;
