import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { azureScript } from '../../infra/azure/deploy-script.js';
import { packageAzure } from '../../infra/azure/package.js';
import { refuseLiteralSecrets } from '../../infra/bundle/literal-secrets.js';
import { googleScript } from '../../infra/gcp/deploy-script.js';
import { sh } from '../../infra/shell.js';
import { defineProject, loadProject } from '../../shared/index.js';
import { runtimeOf } from '../../shared/library/runtimes.js';
import { ROOT } from '../support/tools.mjs';
import { workspace } from '../support/workspace.js';

const medallion = (env?: string) => loadProject(join(ROOT, 'examples/medallion/lakestep.yaml'), { env });

/** Runs a script with commands that only note their arguments, and gives each call. */
function calls(script: string) {
  const space = workspace({ 'deploy.sh': script });
  const noting = `#!/bin/sh\nprintf '%s|' "$@" >> ${space.path('calls')}; echo >> ${space.path('calls')}; echo true`;
  for (const tool of ['az', 'gcloud', 'zip']) chmodSync(space.write(`bin/${tool}`, noting), 0o755);
  const env = {
    PATH: `${space.path('bin')}:/usr/bin:/bin`,
    LOCATION: 'here',
    PROJECT: 'proj',
    REGION: 'here',
  };
  execFileSync('bash', [space.path('deploy.sh')], { env });
  return readFileSync(space.path('calls'), 'utf8');
}

it('creates the Azure app, its grants and its trigger', async () => {
  const made = calls(azureScript((await medallion('azure')).plan));
  expect(made.match(/--role\|.*/g)).toEqual([
    '--role|Storage Blob Data Contributor|--scope|true/blobServices/default/containers/gold|',
    '--role|Key Vault Secrets User|--scope|true/secrets/silver-key|',
    '--role|Key Vault Secrets User|--scope|true/secrets/bronze-key|',
  ]);
  expect(made).toMatch(
    /event-subscription\|create.*true\/functions\/upload.*containers\/bronze\/blobs\/orders\/\|--subject-ends-with=.csv\|--max-delivery-attempts\|30/,
  );
});

it("creates Google's functions, their grants and their triggers", async () => {
  const made = calls(googleScript((await medallion('gcp')).plan));
  expect(
    made
      .match(/(?<=add-iam-policy-binding\|gs:\/\/).*/g)
      ?.map((call) => call.replace(/\|.*\./, ' '))
      .sort(),
  ).toEqual(['shop-bronze objectViewer|', 'shop-gold objectUser|', 'shop-silver objectUser|']);
  expect(made).toMatch(/--entry-point\|upload.*--retry.*bucket=shop-bronze/);
  expect(made).toMatch(/--entry-point\|schedule.*--no-allow-unauthenticated/);
  expect(made).toContain(
    '--schedule|0 6 * * 1-5|--time-zone|Europe/Berlin|--uri|true/revenue|--http-method|POST|--oidc-service-account-email|medallion-gcp-invoker@proj.',
  );
});

it.each([
  { name: 'nothing', after_load: undefined, written: ['lake'], read: ['landing'] },
  { name: 'a delete', after_load: { delete: true }, written: ['lake', 'landing'], read: [] },
  {
    name: 'a move',
    after_load: { move_to: { connection: 'archive' } },
    written: ['archive', 'lake', 'landing'],
    read: [],
  },
])('grants on Azure and Google what $name after a load needs', async ({ after_load, written, read }) => {
  async function planOn(connect: (name: string) => object) {
    const nodes = [{ name: 'n', read: {}, write: { connection: 'lake', path: 't' } }];
    const project = await defineProject({
      project: 'shop',
      state: { connection: 'lake' },
      connections: Object.fromEntries(['landing', 'lake', 'archive'].map((name) => [name, connect(name)])),
      pipelines: [{ pipeline: 'p', trigger: { upload: { connection: 'landing', after_load } }, nodes }],
    });
    return project.plan;
  }
  const onAzure = (container: string) => ({
    type: 'azure_adls',
    account: 'shop',
    container,
    auth_mode: 'managed_identity',
  });
  const azure = calls(azureScript(await planOn(onAzure)));
  const google = calls(googleScript(await planOn((bucket) => ({ type: 'gcs', bucket }))));
  const found = (made: string, grant: RegExp) => [...made.matchAll(grant)].map(([, name]) => name).sort();
  expect(found(azure, /Blob Data Contributor.*containers\/(\w+)/g)).toEqual(written);
  expect(found(azure, /Blob Data Reader.*containers\/(\w+)/g)).toEqual(read);
  expect(found(google, /gs:\/\/(\w+).*objectUser/g)).toEqual(written);
  expect(found(google, /gs:\/\/(\w+).*objectViewer/g)).toEqual(read);
});

it("keeps long names of two environments apart, and a small pipeline's size from its neighbour", async () => {
  const pipeline = (name: string, resources?: object) => ({
    pipeline: name,
    nodes: [{ name: 'n', resources, transform: { sql: 'SELECT 1' } }],
  });
  const { plan } = await defineProject({
    project: 'customer-analytics-'.repeat(3),
    pipelines: [pipeline('small', { memory_mb: 512, timeout_seconds: 60 }), pipeline('usual')],
  });
  const names = ['dev', 'prod'].flatMap((environment) =>
    azureScript({ ...plan, environment }).match(/(?<=(RESOURCE_GROUP|APP|HOST_STORAGE):-)[\w-]+/g),
  );
  expect(new Set(names).size).toBe(6);
  expect(names[2]).toMatch(/^[a-z0-9]{3,24}$/);
  expect(googleScript(plan)).toMatch(/--memory 4096Mi .* --timeout 1800s/);
});

it.each([
  'fs.azure.account.key.shop.dfs.core.windows.net',
  'spark.hadoop.fs.s3a.secret.key',
  'spark.db.password',
])('deploys the Spark setting %s only as a reference to a secret scope', async (key) => {
  const deploy = async (value: string) => {
    const connections = { spark: { type: 'databricks', spark_conf: { [key]: value } } };
    refuseLiteralSecrets((await defineProject({ project: 'p', connections })).plan);
  };
  await expect(deploy('{{secrets/scope/key}}')).resolves.toBeUndefined();
  await expect(deploy('written-out')).rejects.toMatchObject({ code: 'SECRET_IN_CONFIG' });
});

it("keeps a config's text one literal word", () => {
  const words = [`it's $HOME`, '`date` "x"\n*', ''];
  expect(execFileSync('bash', ['-c', String(sh`printf %s/ ${words}`)]).toString()).toBe(
    `${words.join('/')}/`,
  );
});

it('packages no config that cannot run there, and overwrites no folder of other files', async () => {
  const space = workspace({ 'notes.txt': 'mine' });
  const attempt = async (env?: string) => packageAzure(runtimeOf(await medallion(env)), space.root);
  await expect(attempt()).rejects.toThrow('Connection "silver" is local');
  await expect(attempt('gcp')).rejects.toThrow('starts on uploads to gcs, not azure_adls');
  await expect(attempt('azure')).rejects.toThrow('holds other files');
  expect(space.files()).toEqual(['notes.txt']);
});
