import { expect, it } from 'vitest';
import { formatDdl, parseDdl } from '../../../shared/schema/ddl.js';

it('reads every spelling of a type, and prints one', () => {
  const ddl =
    'a integer NOT NULL, `b c` long, c real, d bool, e varchar(20), f numeric(5), g map<text, array<struct<x:timestamp_ntz>>>';
  const printed =
    'a INT NOT NULL, `b c` BIGINT, c FLOAT, d BOOLEAN, e STRING, f DECIMAL(5,0), g MAP<STRING, ARRAY<STRUCT<x: TIMESTAMP_NTZ>>>';
  expect(formatDdl(parseDdl(ddl))).toBe(printed);
  expect(formatDdl(parseDdl(printed))).toBe(printed);
});

it.each([
  ['a', /expected a type but found the end/],
  ['a STRNG', /Did you mean "STRING"/],
  ['a INT, A INT', /declared twice/],
  ['a DECIMAL(39,0)', /precision of 1 to 38/],
  ['a ARRAY<INT', /expected ">"/],
  [`a ${'ARRAY<'.repeat(5000)}`, /nested deeper/],
])('refuses %.30s', (ddl, message) => {
  expect(() => parseDdl(ddl)).toThrow(message);
});
