import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { afterEach, expect, it, vi } from 'vitest';
import { compileLanes } from '../../../scripts/build-wasm.mjs';
import { MATCHED, compileAutomaton } from '../../../shared/formats/csv/skim/automaton.js';
import { FamiliarRows } from '../../../shared/formats/csv/skim/familiar-rows.js';
import { LANES_WASM } from '../../../shared/formats/csv/skim/lanes-wasm.js';
import { takeInLanes } from '../../../shared/formats/csv/skim/lanes.js';
import { rowTable } from '../../../shared/formats/csv/skim/row-table.js';
import { surveyRange } from '../../../shared/formats/csv/survey.js';
import { TextProfile } from '../../../shared/formats/text/profile.js';
import { read } from '../../../shared/index.js';
import { workspace } from '../../support/workspace.js';

afterEach(() => vi.restoreAllMocks());

/** Usual values of one kind, and after them some that differ by little. */
const KINDS = [
  [['1', '22', '-3', '0'], '333', '-0', '01', '-', '+1', '1.', '1.5', '1e3', ' 1', '-999'],
  [['123456789012345'], '1234567890123456', '999999999999999999', '9223372036854775808', '0.5'],
  [['123456789012345678'], '9223372036854775807', '9223372036854775808', '-9223372036854775809'],
  [['1.5', '-20.25', '3'], '0.125', '100.5', '.5', '00.5', '1.5.', 'NaN', '1.5e3', '1,5'],
  [
    ['0.12345678901234568', '1234.5'],
    '1234.56789012345678',
    '0.123456789012345678',
    '1.2345678901234567',
    '0.0012345678901234567',
    '0.0123456789012345678',
  ],
  [['1234567890123.25', '12345678901234.5'], '90071992547409.93', '900719925474099.3', '9007199254740993.0'],
  [['true', 'false'], 'TRUE', 'tRUE', 'truer', 'yes', '1'],
  [['2025-01-31', '1999-02-28'], '2025-02-29', '2024-02-29', '2025-04-31', '2025-13-01', '0000-01-01'],
  [['2025-01-31 23:59:59', '2025-01-31T00:00:00.5'], '2025-01-31 24:00:00', '2025-01-31 10:00', '2025-01-31'],
  [['2025-01-31T10:00:00Z'], '2025-01-31T10:00:00+19', '2025-01-31T10:00:00+0160', '2025-01-31T10:00:00'],
  [['tea', 'thé vert', '"a,b"', '"a""b"'], 'a"b', '"a"b', '"a" ', '"a\nb"', '"a\\"b"', 'a\0', '#a', '"a'],
  [[''], 'NA', '"NA"', ' ', '7'],
];

const ROWS = 3000;
/** Skimming starts after 1,024 rows, one by one, and goes on in lanes. */
const ROW = fc.oneof(fc.integer({ min: 1000, max: 1100 }), fc.noBias(fc.nat(ROWS - 1)));

const file = fc.record({
  kinds: fc.array(fc.constantFrom(...KINDS), { minLength: 1, maxLength: 4 }),
  surprises: fc.array(fc.tuple(ROW, fc.nat(3), fc.nat(99)), { maxLength: 3 }),
  oddLine: fc.option(fc.tuple(ROW, fc.constantFrom('\n', '\r', '\r\n', ',,\n', ',\n', '#1\n', ' \n'))),
  quoteAll: fc.boolean(),
  ending: fc.constantFrom('\n', '\r\n'),
  nullValue: fc.constantFrom(undefined, 'NA', '-999', '0'),
  lenient: fc.boolean(),
  dialect: fc.record({
    delimiter: fc.constantFrom(',', '\t', '|', '.'),
    quote: fc.constantFrom('"', '"', ''),
    escape: fc.constantFrom('"', '"', '\\'),
    comment: fc.constantFrom(undefined, '#', '2'),
    skipEmptyRows: fc.boolean(),
  }),
});

function textOf({ kinds, surprises, oddLine, quoteAll, ending, dialect }) {
  const rows = Array.from({ length: ROWS }, (_, at) => kinds.map(([usual]) => usual[at % usual.length]));
  for (const [row, field, choice] of surprises) {
    const [, ...odd] = [...kinds[field % kinds.length], '', '""'];
    rows[row][field % kinds.length] = odd[choice % odd.length];
  }
  const cell = (value) => (quoteAll && !value.includes('"') ? `"${value}"` : value);
  const lines = rows.map((row) => row.map(cell).join(dialect.delimiter) + ending);
  if (oddLine) lines.splice(oddLine[0], 0, oddLine[1]);
  return kinds.map((_, at) => `c${at}`).join(dialect.delimiter) + ending + lines.join('');
}

it('finds the same, faults and their lines included, with skimming as without', async () => {
  const path = workspace({}).path('a.csv');
  const skimmers = vi.spyOn(FamiliarRows, 'for');
  await fc.assert(
    fc.asyncProperty(file, async (drawn) => {
      writeFileSync(path, textOf(drawn));
      const survey = () =>
        surveyRange({ ...drawn, header: true, file: { path, uri: 'a.csv' } }).then(
          (found) => ({ ...found, longestRow: 0 }),
          (error) => error.message,
        );
      const skimmed = await survey();
      skimmers.mockReturnValueOnce(undefined);
      expect(skimmed).toEqual(await survey());
    }),
    { seed: 1, numRuns: 300 },
  );
  const taken = skimmers.mock.results.reduce((sum, { value }) => sum + (value?.rows ?? 0), 0);
  expect(taken).toBeGreaterThan(100_000);
});

it('calls a value familiar only if seeing it changes nothing', () => {
  const values = KINDS.flat(2);
  let familiar = 0;
  for (const seen of fc.sample(fc.subarray(values, { minLength: 1, maxLength: 3 }), {
    seed: 1,
    numRuns: 2000,
  })) {
    const profile = new TextProfile();
    for (const value of seen.filter(Boolean)) profile.observeText(value);
    const [before, patterns] = [
      JSON.stringify(profile),
      profile.familiar().map((each) => new RegExp(`^(?:${each})$`)),
    ];
    for (const value of values) {
      if (!patterns.some((pattern) => pattern.test(value))) continue;
      profile.observeText(value);
      if (JSON.stringify(profile) !== before) expect.fail(`${value} after ${seen}`);
      familiar++;
    }
  }
  expect(familiar).toBeGreaterThan(2000);
});

it('compiles each pattern to an automaton that takes what the regular expression does', () => {
  const values = KINDS.flat(2);
  for (const value of values.filter(Boolean)) {
    const profile = new TextProfile();
    profile.observeText(value);
    const pattern = `(?:${profile.familiar().join('|')}|x[^y;]*);`;
    const automaton = compileAutomaton(pattern);
    const takes = (text) =>
      [...Buffer.from(text)].reduce((state, byte) => automaton[state]?.get(byte), 0) === MATCHED;
    const texts = [...values, 'x', 'xab', 'xy'].map((each) => `${each};`);
    expect(texts.filter(takes)).toEqual(texts.filter((text) => new RegExp(`^${pattern}$`).test(text)));
  }
});

it('counts rows in lanes, and takes none of a set that has an odd byte anywhere', () => {
  const table = rowTable(['\\d\\d*,', '[a-z]*\\n'].map(compileAutomaton), 44);
  const bytes = Buffer.from(
    Array.from({ length: 1500 }, (_, at) => `${at},${'abc'.slice(at % 4)}\n`).join(''),
  );
  const { at, rows } = takeInLanes(table, bytes, 0, bytes.length);
  expect(at).toBeGreaterThan(bytes.length * 0.9);
  expect(rows).toBe(bytes.toString('latin1', 0, at).split('\n').length - 1);
  const missed = [...bytes.subarray(0, at).keys()].filter(
    (place) => takeInLanes(table, Buffer.from(bytes).fill('!', place, place + 1), 0, bytes.length).at > place,
  );
  expect(missed).toEqual([]);
});

it('keeps a late leading zero and a late fraction after thousands of skimmed rows', async () => {
  const home = workspace({ 'a.csv': `code,n\n${'12345,2\n'.repeat(20_000)}01234,2.5\n` });
  const table = await read(home.path('a.csv'), { sql: 'SELECT min(code) AS code, sum(n) AS n FROM input' });
  expect(table.get(0).toJSON()).toEqual({ code: '01234', n: 40_002.5 });
});

it('the committed WebAssembly is what lanes.wat compiles to', async () => {
  expect(LANES_WASM).toBe(await compileLanes());
});
