import { defineProject } from '../../shared/index.js';
import { sorted, warnings, workspace } from './workspace.js';

/** A project of one pipeline `p` with local connections `landing` and `lake`, in a workspace. */
export async function project(
  nodes: object[],
  files: Record<string, string | Uint8Array> = {},
  pipeline: object = {},
) {
  const space = workspace(files);
  const { messages, log } = warnings();
  const config = {
    project: 'shop',
    connections: {
      landing: { type: 'local', base_path: 'landing' },
      lake: { type: 'local', base_path: 'lake' },
    },
    pipelines: [{ pipeline: 'p', trigger: { upload: { connection: 'landing' } }, ...pipeline, nodes }],
  };
  const defined = await defineProject(config, { root: space.root, log });
  return {
    ...space,
    project: defined,
    warnings: messages,
    run: (options?) => defined.run('p', options),
    /** Stores files under `landing`, and ingests them in one call. */
    upload: (uploads: Record<string, string | Uint8Array>, options?) =>
      defined.ingest(
        'p',
        Object.entries(uploads).map(([name, content]) => space.write(`landing/${name}`, content)),
        options,
      ),
    table: (name = 't', by = 'ALL') => sorted(space.path(`lake/${name}`), by),
  };
}

export const toLake = (path = 't', rest: object = {}) => ({ connection: 'lake', path, ...rest });
