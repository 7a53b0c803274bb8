import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from '../support/tools.mjs';
import { RELEASES } from './shop.mjs';
import { SURFACES } from './surface.mjs';

it.each(Object.keys(SURFACES))('still has the %s of every release', async (name) => {
  const present = new Set(await SURFACES[name](ROOT));
  for (const release of RELEASES) {
    const promised = readFileSync(join(ROOT, 'test/release', release, `${name}.txt`), 'utf8')
      .trim()
      .split('\n');
    expect(promised.length).toBeGreaterThan(200);
    expect(
      promised.filter((line) => !present.has(line)),
      `gone since ${release}`,
    ).toEqual([]);
  }
});
