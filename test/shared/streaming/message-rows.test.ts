import { expect, it } from 'vitest';
import { withEngine } from '../../../shared/engine/engine.js';
import { rowJsonSql } from '../../../shared/engine/render.js';
import { parseDdl } from '../../../shared/schema/ddl.js';
import { FlatJson } from '../../../shared/streaming/flat-json.js';
import { messagesRelation } from '../../../shared/streaming/message-rows.js';
import { textColumn } from '../../../shared/streaming/messages.js';

const COLUMNS = {
  b: 'TINYINT',
  i: 'INT',
  l: 'BIGINT',
  d: 'DECIMAL(20,2)',
  z: 'DECIMAL(2,2)',
  f: 'FLOAT',
  x: 'DOUBLE',
  t: 'BOOLEAN',
  s: 'STRING',
  day: 'DATE',
  ts: 'TIMESTAMP',
  ntz: 'TIMESTAMP_NTZ',
};
const DDL = Object.entries(COLUMNS)
  .map(([name, type]) => `${name} ${type}`)
  .join();
const NUMBERS =
  '0 -0 -0.0 99 128 01 2.5 2.50 0.125 0.1 1e2 999999999 2147483648 999999999999999999 9223372036854775808 123456789012345678.91 16777217 0.30000000000000004 true null [1] {}';
const TEXTS = [
  '',
  ' a ',
  '\\N',
  'null',
  'NULL',
  'é😀\ufffd',
  'a"b',
  'a\tb',
  '#',
  '\u2028',
  '\x7f',
  '12',
  'x'.repeat(200_000),
  '2024-02-29',
  '2025-02-29',
  '2025-04-31',
  '2025-12-31',
];
const TIMES = [
  '23:59:59',
  '24:00:00',
  '00:00:60',
  '01:02:03Z',
  '01:02:03.123456Z',
  '01:02:03.1234567Z',
  '01:02:03+00:00',
  '01:02:03+05:30',
];
const VALUES = [
  ...NUMBERS.split(' '),
  ...[...TEXTS, ...TIMES.flatMap((time) => [`1969-12-31T${time}`, `2025-01-31 ${time}`])].map((text) =>
    JSON.stringify(text),
  ),
];

function load(texts: string[]) {
  return withEngine({}, async (engine) => {
    const rejected = [];
    const layout = {
      place: ({ position }) => position,
      payload: { name: 'value', binary: true, at: 0 },
      columns: [textColumn('tag')],
    };
    const feed = async (visit) =>
      texts.forEach((text, at) =>
        visit({
          origin: '',
          position: String(at),
          payload: Buffer.from(text),
          fields: [['', null, 'a\nb', '"', '\\N', 'a', 'b'][at % 7]],
        }),
      );
    const context = { read: { parse_json: true, json_schema: DDL }, inOrder: true };
    const rows = await messagesRelation({ engine, log: { warn() {} } }, context, layout, feed, {
      onReject: ({ source }) => rejected.push(source),
    });
    return { rejected, rows: await engine.texts(`SELECT ${rowJsonSql(rows.columns)} FROM (${rows.sql})`) };
  });
}

it('gives plain messages the same values and the same refusals as the parser does', async () => {
  const names = [...Object.keys(COLUMNS), 'other'];
  const messages = names.flatMap((name) =>
    VALUES.map(
      (value) => `{${names.map((each) => `"${each}": ${each === name ? value : 'null'}`).join(', ')}}`,
    ),
  );
  messages.push('{"i":1}', '{"i":1,"i":2}', '{"I":3}', '{"I":4}', '{"i":5}x', '{"i":6}\n', '{}', '{}', '');
  const flat = FlatJson.of(parseDdl(DDL));
  flat.learn(names);
  expect(messages.filter((text) => flat.cells(text, '') !== undefined).length).toBeGreaterThan(120);

  // White space in front keeps a message from every pattern.
  const parsed = await load(messages.map((text) => ` ${text}`));
  expect(await load(messages)).toEqual(parsed);
  expect(Math.min(parsed.rows.length, parsed.rejected.length)).toBeGreaterThan(200);
});
