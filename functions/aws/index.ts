// `lakestep/aws`: the Lambda handler.
import { type Project, loadProject } from '../../shared/library/project.js';
import { runtimeOf } from '../../shared/library/runtimes.js';
import { type BatchResponse, handleUploads } from './upload-handler.js';

export type { BatchResponse };

/**
 * A Lambda handler for S3 events, direct or through EventBridge, SQS or SNS, and for Kinesis and Kafka events.
 *
 * @example
 * export const handler = createHandler(loadProject('lakestep.yaml', { env: 'prod' }));
 */
export function createHandler(
  project: Project | Promise<Project>,
): (event: unknown) => Promise<BatchResponse> {
  return async (event) => {
    const runtime = runtimeOf(await project);
    const streams = runtime.plan.pipelines.some(({ queries }) => queries);
    if (streams && (await (await import('./stream-handler.js')).handleStream(runtime, event)))
      return { batchItemFailures: [] };
    return handleUploads(runtime, event);
  };
}

let configured: ReturnType<typeof createHandler> | undefined;

/**
 * A ready-made handler for the config at `LAKESTEP_CONFIG` (by default `lakestep.yaml`) in environment `LAKESTEP_ENV`.
 *
 * @example
 * export { handler } from 'lakestep/aws';
 */
export function handler(event: unknown): Promise<BatchResponse> {
  configured ??= createHandler(loadProject(process.env.LAKESTEP_CONFIG, { env: process.env.LAKESTEP_ENV }));
  return configured(event);
}
