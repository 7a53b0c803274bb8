import type { CredentialCache } from '../secrets/credential-cache.js';
import { Workspace } from '../storage/workspace/client.js';
import { workspaceConnection } from '../storage/workspace/connection.js';

const opened = new WeakMap<CredentialCache, Map<string, Workspace>>();

/** The client of a Databricks connection. It is kept, with its OAuth token, as long as the credential cache. */
export function openWorkspace(
  context: { connections: Readonly<Record<string, { type: string }>>; secrets: CredentialCache },
  name?: string,
): Workspace {
  const config = workspaceConnection(context.connections, name);
  const own = opened.get(context.secrets) ?? new Map<string, Workspace>();
  const id = JSON.stringify(config);
  const workspace = own.get(id) ?? new Workspace(config, context.secrets);
  opened.set(context.secrets, own.set(id, workspace));
  return workspace;
}
