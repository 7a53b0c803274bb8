import * as z from 'zod';
import { messageOf } from '../errors.js';
import { GoogleApi, googleAuth, googleStatus } from './google-api.js';
import { type SecretProvider, faultOfStatus, secretUnavailable } from './providers.js';
import type { Variables } from './variables.js';

const ENDPOINT = 'https://secretmanager.googleapis.com';
const accessed = z.object({ payload: z.object({ data: z.string().default('') }) });

async function defaultProject(name: string): Promise<string> {
  return (await googleAuth()).getProjectId().catch((cause: unknown) => {
    const message = `The project of secret "${name}" is not known. Give it "project", or set GOOGLE_CLOUD_PROJECT.`;
    throw secretUnavailable(message, 'other', cause);
  });
}

/** Google Secret Manager, through its REST API. */
export function googleSecretManager(variables: Variables): SecretProvider {
  return {
    async fetch({ name, version = 'latest', endpoint = ENDPOINT, ...reference }, signal) {
      const project = reference.project ?? variables.GOOGLE_CLOUD_PROJECT ?? (await defaultProject(name));
      const path = `/v1/projects/${project}/secrets/${name}/versions/${version}:access`;
      const { payload } = await new GoogleApi(endpoint)
        .json({ path, signal }, accessed)
        .catch((cause: unknown) => {
          const message = `Cannot get "${name}" from Secret Manager in project ${project}: ${messageOf(cause)}`;
          throw secretUnavailable(message, faultOfStatus(googleStatus(cause)), cause);
        });
      return Buffer.from(payload.data, 'base64').toString();
    },
  };
}
