// Each message about JSON and XML, and the step that it advises.
import { expect, it } from 'vitest';
import { copy } from '../../../shared/index.js';
import { project, toLake } from '../../support/project.js';
import { rows, sorted, warnings, workspace } from '../../support/workspace.js';

const range = (count: number) => Array.from({ length: count }, (_, at) => at);
const wide = JSON.stringify({ p: Object.fromEntries(range(1001).map((at) => [`k${at}`, at])) });
const sparse = range(600)
  .map((id) => `{"id":${id},"k${id}":1}`)
  .join('\n');
const deep = `${'{"a":'.repeat(40)}1${'}'.repeat(40)}`;
const prose = '<a><r><t>so <b>not</b> now</t></r></a>';

/** The file's name and content, the first request, its message, the advised request or content, and the first row then. */
const CASES = [
  [
    'a.json',
    '{"e":1,"E":2}',
    {},
    'Declare both names in "schema"',
    { schema: 'e INT, E_1 INT' },
    { e: 1, E_1: 2 },
  ],
  ['a.json', '{"":1}', {}, 'Declare that name in "schema"', { schema: '_empty_key INT' }, { _empty_key: 1 }],
  [
    'a.json',
    sparse,
    {},
    'with "_other_keys" as a MAP',
    { schema: 'k0 INT, _other_keys MAP<STRING,INT>' },
    { k0: 1, _other_keys: { id: 0 } },
  ],
  ['a.json', wide, {}, 'Declare it in "schema" as a MAP', { schema: 'p MAP<STRING,INT>' }, JSON.parse(wide)],
  ['a.json', `{"v":${deep}}`, {}, 'declare it as STRING', { schema: 'v STRING' }, { v: deep }],
  [
    'a.json',
    '{"d":[{"a":1}]}',
    { options: { recordsPath: 'x' } },
    'Set it to the keys',
    { options: { recordsPath: 'd' } },
    { a: 1 },
  ],
  ['a.json', '{"d":1}', { options: { recordsPath: 'd' } }, 'or leave it out', {}, { d: 1 }],
  ['a.json', '{"a":1;"b":2}', {}, 'Fix it at character 7', '{"a":1,"b":2}', { a: 1, b: 2 }],
  ['a.json', '[{"a":1},', {}, 'cut off: have it sent again', '[{"a":1},{"a":2}]', { a: 1 }],
  ['a.json', '[{"a":1},]', {}, 'Remove the comma', '[{"a":1}]', { a: 1 }],
  ['a.json', '```\n{"a":1}\n```', {}, 'Remove the Markdown code fence', '{"a":1}', { a: 1 }],
  ['a.xml', prose, {}, 'the whole element as STRING', { schema: 't STRING' }, { t: 'so <b>not</b> now' }],
  [
    'a.xml',
    prose,
    {},
    'Declare that field in "schema"',
    { schema: 't STRUCT<b: STRING, _VALUE: STRING>' },
    { t: { b: 'not', _VALUE: 'so <b>not</b> now' } },
  ],
  [
    'a.xml',
    '<a><h/><r><v>1</v></r></a>',
    {},
    'Set the option "rowTag"',
    { options: { rowTag: 'r' } },
    { v: 1 },
  ],
  [
    'a.xml',
    '<a><row v="1"/></a>',
    { options: { rowTag: 'rows' } },
    'Did you mean "row"',
    { options: { rowTag: 'row' } },
    { _v: 1 },
  ],
  [
    'a.xml',
    '<a><r VALUE="1">2</r></a>',
    {},
    'Set the option "valueTag"',
    { options: { valueTag: 'v' } },
    { _VALUE: 1, v: 2 },
  ],
  [
    'a.xml',
    '<a><r><m><k>1</k></m><m><k>2</k></m></r><r/></a>',
    { schema: 'm MAP<STRING,INT>' },
    'Declare it as an ARRAY',
    { schema: 'm ARRAY<STRUCT<k: INT>>' },
    { m: [{ k: 1 }, { k: 2 }] },
  ],
  [
    'a.xml',
    '<a><r><v>&eacute;</v></r></a>',
    {},
    'other characters as they are',
    '<a><r><v>é</v></r></a>',
    { v: 'é' },
  ],
  ['a.xml', '<a><r><v>1</w></r></a>', {}, 'Fix it near character 14', '<a><r><v>1</v></r></a>', { v: 1 }],
].map(([name, content, request, message, step, row]) => ({ name, content, request, message, step, row }));

it.each(CASES)('$name: $message', async ({ name, content, request, message, step, row }) => {
  const space = workspace({ [name]: content });
  const [before, after] = [warnings(), warnings()];
  await rows(space.path(name), { ...request, log: before.log }).catch((error) =>
    before.messages.push(error.message),
  );
  expect(before.messages.join('\n')).toContain(message);
  if (typeof step === 'string') space.write(name, step);
  const [first] = await rows(space.path(name), {
    ...(typeof step === 'string' ? request : step),
    log: after.log,
  });
  expect(first).toEqual(row);
  expect(after.messages).toEqual([]);
});

it('quarantines a broken line, as its error advises, and a large record that does not fit', async () => {
  const content = `{"id":1}\n{"id";2}\n{"id":3,"pad":"${'x'.repeat(2 << 20)}"}\n{"id":4}\n{"pad":"${'x'.repeat(2 << 20)}","id":"x"}\n{"id":6}\n`;
  const node = { name: 'n', read: { schema: 'pad STRING, id INT', columns: ['id'] }, write: toLake() };
  const [outcome] = await (await project([node])).upload({ 'a.json': content });
  expect(outcome).toMatchObject({ error: { message: expect.stringContaining('on_fail: quarantine') } });
  const p = await project([{ ...node, expect: { on_fail: 'quarantine' } }]);
  await p.upload({ 'a.json': content });
  expect(await p.table()).toEqual([{ id: 1 }, { id: 3 }, { id: 4 }, { id: 6 }]);
});

it('leaves out a manifest of no known kind with a glob, as its warning advises', async () => {
  const { root, path } = workspace({ 'a.json': '{"id":1}', manifest: '{"parts":1}' });
  const { log, messages } = warnings();
  expect(await rows(root, { log })).toHaveLength(2);
  expect(await rows(path('*.json'), { log })).toEqual([{ id: 1 }]);
  expect(messages).toEqual([expect.stringContaining('choose the files with a glob')]);
});

it('reads a struct that has outgrown its table with a schema, as its error advises', async () => {
  const { path } = workspace({ 'first.json': '{"p":{"k0":5}}', 'wide.json': wide });
  await copy(path('first.json'), path('t'));
  await expect(copy(path('wide.json'), path('t'))).rejects.toThrow('a STRUCT of the fields that you need');
  await copy(path('wide.json'), path('t'), { schema: 'p STRUCT<k0: BIGINT>', log: warnings().log });
  expect(await sorted(path('t'))).toEqual([{ p: { k0: 0 } }, { p: { k0: 5 } }]);
});
