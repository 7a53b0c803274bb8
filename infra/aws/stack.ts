import { existsSync } from 'node:fs';
import { type App, Stack } from 'aws-cdk-lib';
import { loadConfig } from '../../shared/config/load.js';
import { ConfigurationError } from '../../shared/errors.js';
import { addCompiled } from './pipelines.js';

/** Adds the stack of the environment that `-c env=` names. The config is `-c config=`, else `lakestep.yaml`. */
export async function addStack(app: App): Promise<Stack> {
  const context = (key: string): string | undefined => app.node.tryGetContext(key)?.toString();
  const env = context('env');
  const config = context('config') ?? (existsSync('lakestep.yaml') ? undefined : context('fallbackConfig'));
  const compiled = await loadConfig(config ?? 'lakestep.yaml', { env });
  const { plan, environments } = compiled;
  if (env === undefined && environments.length > 0)
    throw new ConfigurationError(
      `Choose an environment with -c env=NAME, one of: ${environments.join(', ')}.`,
    );
  const name = ['lakestep', plan.project, env]
    .filter(Boolean)
    .join('-')
    .replace(/[^A-Za-z0-9-]/g, '-');
  const stack = new Stack(app, name, {
    description: `The lakestep pipelines of ${plan.project}`,
    env: { account: plan.aws?.account, region: plan.aws?.region },
  });
  stack.addMetadata('cfn-lint', { config: { ignore_checks: ['W3005'] } });
  stack.addMetadata('W3005', 'The CDK makes a function depend on its role, which a reference already does.');
  await addCompiled(stack, 'Lakestep', compiled);
  return stack;
}
