// What no emulator does on request: stalls, refusals, paging, and the order of a hierarchical account.
import { generateKeyPairSync } from 'node:crypto';
import { globalAgent } from 'node:https';
import { text } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished } from 'vitest';
import { doctor } from '../../../infra/doctor/doctor.js';
import { defineProject } from '../../../shared/index.js';
import { runtimeOf } from '../../../shared/library/runtimes.js';
import { CredentialCache } from '../../../shared/secrets/credential-cache.js';
import { AzureStore } from '../../../shared/storage/azure.js';
import { GcsStore } from '../../../shared/storage/gcs.js';
import { getBytes, listAll } from '../../../shared/storage/object-store.js';
import { loopbackCertificate, serve } from '../../support/key-vault.mjs';

async function server(handle, tls?) {
  const { url, stop } = await serve(handle, tls);
  onTestFinished(stop);
  return url;
}
const never = () => new Promise(() => undefined);
const object = (name: string) => ({
  name,
  size: '1',
  generation: '18446744073709551615',
  timeCreated: '2025-09-01T00:00:00Z',
});
const STORES = {
  Azure: (endpoint: string) =>
    new AzureStore({
      account: 'shop',
      container: 'data',
      endpoint,
      credential: { key: 'a2V5' },
      stallMs: 600,
    }),
  GCS: (endpoint: string) => new GcsStore({ bucket: 'data', endpoint, stallMs: 600 }),
};

describe.each(Object.entries(STORES))('the %s store', (_, open) => {
  it('fails, retryably, on a download that stalls', async () => {
    const url = await server((request, response) => {
      response.writeHead(200, { 'content-length': 100, etag: '"1"' }).write('half');
      return never();
    });
    await expect(getBytes(open(url), 'k')).rejects.toMatchObject({ retryable: true });
  });

  it('sends a write again after no answer, and after a 503', async () => {
    const answers = [never, () => [503], () => [201, object('k')]];
    const url = await server(async (request) =>
      (await text(request)).includes('content') ? answers.shift()?.() : [400],
    );
    expect(await open(url).put('k', Buffer.from('content'), { createOnly: true })).toBe(true);
  });
});

it('sorts the listing of a hierarchical account', async () => {
  const blobs = ['a/z', 'a-b', 'a.x'].map(
    (name) => `<Blob><Name>${name}</Name><Properties><Etag>1</Etag></Properties></Blob>`,
  );
  const url = await server(() => [
    200,
    `<EnumerationResults><Blobs>${blobs.join('')}</Blobs><NextMarker/></EnumerationResults>`,
  ]);
  expect((await listAll(STORES.Azure(url), '')).map(({ key }) => key)).toEqual(['a-b', 'a.x', 'a/z']);
});

describe('Google', () => {
  it('follows pages, leaves out folders, and keeps all 64 bits of a generation', async () => {
    const url = await server(({ url }) => [
      200,
      url.includes('pageToken=next')
        ? { items: [object('b')] }
        : { items: [object('a/')], nextPageToken: 'next' },
    ]);
    expect(await listAll(STORES.GCS(url), '')).toMatchObject([{ key: 'b', etag: '18446744073709551615' }]);
  });

  it('gives a secret from Secret Manager, or says why not', async () => {
    const endpoint = await server(({ url }) =>
      url === '/v1/projects/shop/secrets/db/versions/latest:access'
        ? [200, { payload: { data: btoa('pass-word') } }]
        : [403, { error: { message: 'Permission denied.' } }],
    );
    const resolve = (name: string) =>
      new CredentialCache({ GOOGLE_CLOUD_PROJECT: 'shop' }).resolve({
        provider: 'gcp_secret_manager',
        name,
        endpoint,
      });
    expect(await resolve('db')).toBe('pass-word');
    await expect(resolve('other')).rejects.toMatchObject({
      message: expect.stringContaining('Permission denied. (HTTP 403)'),
      retryable: false,
    });
  });

  it("signs in with a connection's own key, and doctor names that account in its grant", async () => {
    const tls = await loopbackCertificate();
    globalAgent.options.ca = tls.cert;
    onTestFinished(tls.remove);
    const issuers: string[] = [];
    const endpoint = await server(({ method, headers }) => {
      issuers.push(JSON.parse(Buffer.from(headers.authorization.split('.')[1], 'base64url').toString()).iss);
      return method === 'GET'
        ? [200, {}]
        : [403, { error: { message: 'No storage.objects.create access.' } }];
    }, tls);
    const client_email = 'etl@shop.iam.gserviceaccount.com';
    const private_key = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({
      type: 'pkcs8',
      format: 'pem',
    });
    const variables = { KEY: JSON.stringify({ client_email, private_key, project_id: 'shop' }) };
    const connections = { lake: { type: 'gcs', bucket: 'lake', endpoint, credentials: '${KEY}' } };
    const [{ findings }] = await doctor(
      runtimeOf(await defineProject({ project: 'p', connections }, { variables })),
    );
    expect(issuers).toEqual([client_email, client_email]);
    expect(findings.at(-1)?.fix).toBe(
      `gcloud storage buckets add-iam-policy-binding gs://lake --member serviceAccount:${client_email} --role roles/storage.objectUser`,
    );
  });
});

it('gets from doctor the policy that an AWS role lacks', async () => {
  const url = await server(({ method }) =>
    method === 'POST'
      ? [
          200,
          '<GetCallerIdentityResponse><GetCallerIdentityResult><Arn>arn:aws:sts::123456789012:assumed-role/etl/me</Arn></GetCallerIdentityResult></GetCallerIdentityResponse>',
        ]
      : [403, '<Error><Code>AccessDenied</Code></Error>'],
  );
  process.env.AWS_ENDPOINT_URL = url;
  onTestFinished(() => void delete process.env.AWS_ENDPOINT_URL);
  const project = await defineProject({
    project: 'p',
    connections: { lake: { type: 's3', bucket: 'lake', path_prefix: 'raw' } },
  });
  const [{ findings }] = await doctor(runtimeOf(project));
  expect(findings.map(({ status }) => status)).toEqual(['ok', 'failed', 'skipped']);
  expect(findings[1].fix).toMatch(
    /^aws iam put-role-policy --role-name etl .*"s3:PutObject".*"arn:aws:s3:::lake\/raw\/\*"/,
  );
});
