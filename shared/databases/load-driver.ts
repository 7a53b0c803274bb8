import { createRequire } from 'node:module';
import { join } from 'node:path';
import { ConfigurationError, codeOf } from '../errors.js';

/**
 * A driver from beside lakestep, or else from the working folder's project, as with a global install.
 * No bundler follows this: these packages hold binaries or read their own files, so a bundle copies them.
 */
export function loadDriver<Module>(name: string): Module {
  for (const from of [import.meta.url, join(process.cwd(), 'index.js')]) {
    const load = createRequire(from);
    try {
      load.resolve(name);
    } catch (error) {
      if (codeOf(error) === 'MODULE_NOT_FOUND') continue;
      throw error;
    }
    return load(name);
  }
  throw new ConfigurationError(`The driver "${name}" is not installed. Run: npm install ${name}`, {
    code: 'DRIVER_MISSING',
  });
}
