import { ConfigurationError } from '../errors.js';
import type { ModelVersion } from '../models/registry.js';
import type { Location } from '../storage/object-store.js';
import { parseAddress } from '../storage/address.js';
import { type AccessOptions, runtimeFor } from './source.js';

export interface ModelOptions extends AccessOptions {
  /** A path, a URI or `connection:path`. By default the project's `model_registry_path`. */
  registry?: string;
}

function registryOf(options: ModelOptions): Promise<Location> {
  const { plan, stores } = runtimeFor(options);
  const address = options.registry === undefined ? plan.model_registry : parseAddress(options.registry, plan);
  if (!address)
    throw new ConfigurationError(
      'No model registry is set. Give its address, or set "model_registry_path" in the config.',
    );
  return stores.locate(address);
}

/**
 * The versions of one model, or of all, oldest first.
 *
 * @example
 * const latest = (await listModels({ project, name: 'churn' })).at(-1);
 */
export async function listModels(options: ModelOptions & { name?: string }): Promise<ModelVersion[]> {
  return (await import('../models/registry.js')).listVersions(await registryOf(options), options.name);
}

/**
 * Downloads a model's files into a folder and checks their checksums. By default its latest version.
 *
 * @example
 * await fetchModel('churn', 'models/churn', { project, version: '3' });
 */
export async function fetchModel(
  name: string,
  folder: string,
  options: ModelOptions & { version?: string },
): Promise<ModelVersion> {
  return (await import('../models/registry.js')).fetchVersion(
    await registryOf(options),
    name,
    options.version,
    folder,
  );
}
