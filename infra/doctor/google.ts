import { googleAuth } from '../../shared/secrets/google-api.js';
import { type GcsConnection, gcsEndpoint } from '../../shared/storage/gcs-connection.js';
import { grantBucket, grantGoogleSecret } from '../gcp/grants.js';
import { sh } from '../shell.js';
import { type ConnectionCheck, type Identity, type SecretCheck, identify } from './check.js';
import { tryStore } from './storage.js';

const SIGN_IN = sh`gcloud auth application-default login`;

async function googleIdentity(endpoint: string | undefined, key?: string): Promise<Identity<string>> {
  if (endpoint?.startsWith('http:'))
    return {
      finding: { check: 'identity', status: 'skipped', detail: 'an http endpoint gets no credentials' },
    };
  return identify(async () => {
    const auth = await googleAuth(key);
    let name = (await auth.getCredentials()).client_email;
    if (name === undefined) {
      // A person's credentials do not say whose they are.
      const { OAuth2Client } = await import('google-auth-library');
      name = (await new OAuth2Client().getTokenInfo((await auth.getAccessToken()) ?? '')).email ?? 'EMAIL';
    }
    return {
      name,
      principal: `${name.endsWith('.gserviceaccount.com') ? 'serviceAccount' : 'user'}:${name}`,
    };
  }, SIGN_IN);
}

export const checkGoogleSecret: SecretCheck = async ({ name, project, endpoint }, { fetch }) => {
  const { finding, principal = 'MEMBER' } = await googleIdentity(endpoint);
  if (finding.status === 'failed') return [finding];
  const secret = await fetch(({ context: { fault } }) => {
    if (fault === 'denied') return grantGoogleSecret(principal, name, project);
    if (fault !== 'missing') return undefined;
    return sh`gcloud secrets create ${name} --data-file FILE ${project === undefined ? [] : ['--project', project]}`;
  });
  return [finding, secret];
};

export const checkGcs: ConnectionCheck<GcsConnection> = async (config, context) => {
  const { secrets } = context.runtime;
  const key = config.credentials === undefined ? undefined : await secrets.resolve(config.credentials);
  const { finding, principal = 'MEMBER' } = await googleIdentity(gcsEndpoint(config, secrets.variables), key);
  if (finding.status === 'failed') return [finding];
  const tried = await tryStore(context, ({ context: { status } }) => {
    if (status === 404)
      return sh`gcloud storage buckets create gs://${config.bucket} --uniform-bucket-level-access`;
    if (status === 401) return SIGN_IN;
    return status === 403 ? grantBucket(principal, config.bucket, context.access) : undefined;
  });
  return [finding, ...tried];
};
