import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { AwsSolutionsChecks } from 'cdk-nag';
import { expect, onTestFinished, test } from 'vitest';
import { synth } from '../../support/aws/synth.js';
import { ROOT, exec, pythonBin } from '../../support/tools.mjs';
import { workspace } from '../../support/workspace.js';

const SHOP = join(ROOT, 'examples/shop/lakestep.yaml');
const OPTIONS = `
aws:
  architecture: arm64
  alarm_email: data@example.com
  kms_keys: [arn:aws:kms:us-east-1:123456789012:key/1234abcd-12ab-34cd-56ef-1234567890ab]
  vpc: { subnet_ids: [subnet-0123456789abcdef0], security_group_ids: [sg-0123456789abcdef0] }
`;
const ELF_MACHINES = { x64: 0x3e, arm64: 0xb7 };

test("cdk-nag's AWS Solutions pack and cfn-lint pass, and each asset has its target's binding", async () => {
  const options = workspace({ 'lakestep.yaml': readFileSync(SHOP, 'utf8') + OPTIONS }).path('lakestep.yaml');
  const depot = join(ROOT, 'test/interop/aws/project/lakestep.yaml');
  const templates = [];
  for (const [config, env, architecture = 'x64'] of [
    [SHOP, 'dev'],
    [SHOP, 'prod'],
    [depot, 'cloud'],
    [options, 'prod', 'arm64'],
  ]) {
    const { outdir, asset, templateFullPath, remove } = await synth(
      config,
      env,
      (app) => new AwsSolutionsChecks(app),
    );
    onTestFinished(remove);
    const { pluginReports } = JSON.parse(readFileSync(join(outdir, 'validation-report.json'), 'utf8'));
    expect(pluginReports.flatMap(({ violations }) => violations)).toEqual([]);
    const library = readFileSync(join(asset, 'node_modules/@duckdb/node-bindings/libduckdb.so'));
    expect(library.readUInt16LE(18)).toBe(ELF_MACHINES[architecture]);
    templates.push(templateFullPath);
  }
  // cfn-lint comes with moto's server.
  const lint = exec(join(await pythonBin('moto'), 'cfn-lint'), ['--format', 'parseable', '--', ...templates]);
  expect((await lint.catch((failure) => failure)).stdout.trim()).toBe('');
  await lint;
});
