// One data set, cut into files at random, must always give one table.
import { utimesSync } from 'node:fs';
import { expect, it } from 'vitest';
import { drifting } from '../../support/drifting.js';
import { TABLE } from '../../support/shop.js';
import { seeded, streamProject } from '../../support/streams.js';
import { lines } from '../../support/workspace.js';

const ROWS = 14;
const SQL = 'SELECT * EXCLUDE (id), id + 0 AS id FROM raw WHERE id > 0';
const DRIFT = { new_columns: 'add', misfits: 'widen' };

/** A value as a file has it, and as the table must. */
type Cell = [typed: string, stored: unknown];

/** Each column's type, and its values. Those before the row `turn` would give it another type or spelling alone. */
const COLUMNS: Record<string, [string, (row: number, turn: number) => Cell]> = {
  id: ['BIGINT', (row) => [String(row + 1), row + 1]],
  code: ['STRING', (row) => (row === 0 ? ['A1', 'A1'] : [`1.${row}0`, `1.${row}0`])],
  zip: ['STRING', (row, turn) => (row === turn ? ['01067', '01067'] : [`1011${row}`, `1011${row}`])],
  price: ['DOUBLE', (row, turn) => (row === turn ? ['19.99', 19.99] : [String(row), row])],
  late: ['BIGINT', (row, turn) => (row < turn ? ['', null] : [String(row), row])],
  day: [
    'DATE',
    (row) =>
      row === 0 ? ['13/04/2025', '2025-04-13'] : [`0${(row % 9) + 1}/03/2025`, `2025-03-0${(row % 9) + 1}`],
  ],
};

function dataSet(random: () => number) {
  const turns = Object.keys(COLUMNS).map(() => 1 + Math.floor(random() * (ROWS - 1)));
  return Array.from({ length: ROWS }, (_, row) =>
    Object.entries(COLUMNS).map(([name, [, cell]], at) => [name, ...cell(row, turns[at])] as const),
  );
}

type Row = ReturnType<typeof dataSet>[number];

const WRITERS: Record<string, (rows: Row[]) => string> = {
  csv: (rows) => [Object.keys(COLUMNS), ...rows.map((row) => row.map(([, typed]) => typed))].join('\n'),
  // A number is written as one wherever JSON allows, and an empty field is left out.
  jsonl: (rows) =>
    rows
      .map((row) => {
        const members = row.filter(([, typed]) => typed !== '');
        return `{${members.map(([name, typed]) => `"${name}":${/^(0|[1-9]\d*)(\.\d+)?$/.test(typed) ? typed : `"${typed}"`}`)}}`;
      })
      .join('\n'),
};

function cut<T>(items: T[], random: () => number, chance: number): T[][] {
  return items.reduce<T[][]>(
    (parts, item, at) =>
      at === 0 || random() < chance ? [...parts, [item]] : (parts.at(-1)?.push(item), parts),
    [],
  );
}

const WAYS = ['singly', 'in batches', 'as a stream'].flatMap((way) =>
  [undefined, SQL].map((sql) => ({ way, sql })),
);
const SEEDS = Array.from({ length: Number(process.env.LAKESTEP_CUT_SEEDS ?? 2) }, (_, at) => at + 1);

it.each(SEEDS.flatMap((seed) => WAYS.map((each, at) => ({ seed, at, ...each }))))(
  'gives the same table $way, with the query $sql (seed $seed)',
  async ({ seed, at, way, sql }) => {
    const data = dataSet(seeded(seed * 7919));
    const random = seeded(seed * 104_729 + at * 1_299_709);
    const format = seed % 2 === 1 ? 'csv' : 'jsonl';
    const files = cut(data, random, 0.4).map((rows, index) => [
      `${index + 10}.${format}`,
      WRITERS[format](rows),
    ]);
    const own = await drifting({ sql, drift: DRIFT });
    if (way === 'as a stream') {
      const read = { format: 'file_stream', connection: 'landing', path: 'in' };
      const nodes = [{ name: 'raw', read, transform: sql && { sql }, write: TABLE }];
      files.forEach(([name, content], index) =>
        utimesSync(own.write(`landing/in/${name}`, content), index + 1, index + 1),
      );
      await (await streamProject({ nodes, drift: DRIFT }, {}, own)).drain();
    } else {
      for (const batch of cut(files, random, way === 'singly' ? 1 : 0.25))
        expect(await own.together(Object.fromEntries(batch))).toEqual(batch.map(() => 'loaded'));
    }
    expect(await own.types()).toEqual(
      Object.fromEntries(Object.entries(COLUMNS).map(([name, [type]]) => [name, type])),
    );
    const table = await lines(own.lake(), { sql: 'FROM input ORDER BY id' });
    expect(table.map((line) => JSON.parse(line))).toEqual(
      data.map((row) => Object.fromEntries(row.map(([name, , stored]) => [name, stored]))),
    );
  },
);
