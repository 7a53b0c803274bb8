import { readFileSync, readdirSync } from 'node:fs';
import { expect, it } from 'vitest';
import { corpus } from '../support/corpus.js';
import { rows } from '../support/workspace.js';

it.each(readdirSync(corpus('csv/csvs')))('reads %s of csv-spectrum', async (name) => {
  const expected = JSON.parse(readFileSync(corpus('csv/json', name.replace('.csv', '.json')), 'utf8'));
  expect(await rows(corpus('csv/csvs', name), { options: { inferSchema: false } })).toEqual(expected);
});
