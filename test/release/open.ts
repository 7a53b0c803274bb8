import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { loadProject } from '../../shared/index.js';
import { ROOT } from '../support/tools.mjs';
import { rows, workspace } from '../support/workspace.js';
import { CLOUDS, VARIABLES, openShop } from './shop.mjs';

/** A copy of the project as a release left it. */
export async function openRelease(release: string) {
  const space = workspace();
  const shop = openShop(join(ROOT, 'test/release', release, 'shop'), space.root);
  return {
    ...space,
    ...shop,
    project: await loadProject(space.path('lakestep.yaml'), { variables: VARIABLES }),
    /** A table's rows in order, each as a list of values. */
    table: async (name: string, columns = '*') =>
      (await rows(space.path(`lake/${name}`), { sql: `SELECT ${columns} FROM input ORDER BY ALL` })).map(
        Object.values,
      ),
  };
}

/** Stores the object that the release loaded in a new emulator, and repeats its event. */
export async function expectCloudUploadToStayLoaded(release: string, cloud: keyof typeof CLOUDS) {
  const { json, files, table, path, write } = await openRelease(release);
  const { server, event } = await CLOUDS[cloud]();
  onTestFinished(() => server.stop());
  const name = `${cloud}-event.json`;
  // An emulator gives the object a new generation, so on Google only a new event can name it.
  write(name, cloud === 'gcs' ? JSON.stringify(event) : readFileSync(path(name)));
  const before = files('lake');
  expect(
    await json(['run', `from_${cloud}`, '--event', name], { ...server.env, ENDPOINT: server.url }),
  ).toEqual([{ key: 'a.csv', status: 'already-loaded' }]);
  expect(files('lake')).toEqual(before);
  expect(await table(`from_${cloud}`)).toEqual([[1, 'cloud']]);
}
