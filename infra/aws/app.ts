// The CDK app, built as dist/cdk-app.js.
import { App } from 'aws-cdk-lib';
import { LakestepError } from '../../shared/errors.js';
import { addStack } from './stack.js';

try {
  const app = new App();
  await addStack(app);
  app.synth();
} catch (error) {
  if (!(error instanceof LakestepError)) throw error;
  process.stderr.write(`error: ${error.message}\n`);
  process.exit(2);
}
