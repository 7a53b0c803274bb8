// The `aws` block of lakestep.yaml, and a node's `resources`. Only deployments read them.
import * as z from 'zod';
import { keys, nameList, wholeNumber } from '../../options.js';

const between = (low: number, high: number): z.ZodType<number, number | string> =>
  wholeNumber.pipe(z.number().min(low).max(high));

/** The size of the function that runs a node. Each cloud has its own upper limits. */
export const resourcesSchema = keys({
  memory_mb: between(256, 32_768).optional(),
  timeout_seconds: between(10, 3600).optional(),
  disk_mb: between(512, 32_768).optional(),
});
export type Resources = z.output<typeof resourcesSchema>;

export const awsSchema = keys({
  account: z.coerce
    .string()
    .regex(/^\d{12}$/, 'expected 12 digits')
    .optional(),
  region: z.string().optional(),
  architecture: z.enum(['x64', 'arm64']).optional(),
  /** For nodes that give none of their own. */
  resources: resourcesSchema.optional(),
  /** Buckets of connections that the stack uses but does not create. */
  existing_buckets: nameList.optional(),
  /** ARNs of the customer-managed keys that encrypt existing buckets or secrets. */
  kms_keys: nameList.optional(),
  vpc: keys({ subnet_ids: nameList, security_group_ids: nameList }).optional(),
  upload_concurrency: between(2, 1000).optional(),
  batch_window_seconds: between(1, 300).optional(),
  staging_days: between(1, 365).optional(),
  alarm_email: z.email().optional(),
  /** npm packages of users' code that must be copied whole, not bundled. */
  copy_packages: nameList.optional(),
});
export type AwsSettings = z.output<typeof awsSchema>;
