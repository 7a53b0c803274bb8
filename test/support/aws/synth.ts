import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { App, Validations } from 'aws-cdk-lib';
import { addStack } from '../../../infra/aws/stack.js';

const PSEUDO = {
  'AWS::Partition': 'aws',
  'AWS::Region': 'us-east-1',
  'AWS::AccountId': '123456789012',
  'AWS::URLSuffix': 'amazonaws.com',
};

/** A template's value with its intrinsic functions worked out. `attribute` is undefined for `Ref`. */
export function resolved(value, lookUp = (id: string, attribute = 'Ref') => `${id}.${attribute}`) {
  const each = (item) => resolved(item, lookUp);
  if (Array.isArray(value)) return value.map(each);
  if (typeof value !== 'object' || value === null) return value;
  if (value.Ref) return PSEUDO[value.Ref] ?? lookUp(value.Ref);
  if (value['Fn::GetAtt']) return lookUp(value['Fn::GetAtt'][0], value['Fn::GetAtt'][1]);
  if (value['Fn::Join']) return each(value['Fn::Join'][1]).join(value['Fn::Join'][0]);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, each(item)]));
}

/** Synthesizes a config's stack as the CDK app does, into a temp folder that `remove` clears. */
export async function synth(
  config: string,
  env?: string,
  plugin?: (app: App) => Parameters<Validations['addPlugins']>[0],
) {
  const outdir = mkdtempSync(join(tmpdir(), 'assembly-'));
  const remove = () => rmSync(outdir, { recursive: true, force: true });
  try {
    const app = new App({ outdir, context: { config, env, 'aws:cdk:enable-path-metadata': true } });
    if (plugin) Validations.of(app).addPlugins(plugin(app));
    const { artifactId } = await addStack(app);
    const { template, templateFullPath } = app.synth().getStackArtifact(artifactId);
    /** The resources of a type, by their path under the construct, such as `Pipelines/sales/Stages/raw`. */
    const resources = (type: string) =>
      Object.fromEntries(
        Object.entries(template.Resources)
          .filter(([, resource]) => resource.Type === type)
          .map(([id, resource]) => [
            resource.Metadata['aws:cdk:path'].replace(/^[^/]+\/Lakestep\/|\/(Resource|Default)$/g, ''),
            { id, ...resource },
          ]),
      );
    const asset = join(outdir, readdirSync(outdir).find((name) => name.startsWith('asset.')) ?? '');
    return { template, templateFullPath, outdir, asset, resources, remove };
  } catch (error) {
    remove();
    throw error;
  }
}
