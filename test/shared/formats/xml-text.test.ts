import { expect, it } from 'vitest';
import { copy } from '../../../shared/index.js';
import { rows, sorted, warnings, workspace } from '../../support/workspace.js';

const file = (...inner: string[]) =>
  workspace().write('a.xml', `<a>${inner.map((row) => `<r>${row}</r>`).join('')}</a>`);
const options = { rowTag: 'r' };

it.each([
  'Dose of 10<sup>3</sup> mg, <b>not</b> daily',
  '<b>Not</b> daily',
  'Take it <i>with <b>no</b> food</i>',
  '10<sup>3</sup>',
  'a <b>1</b> <i>2</i> <b>3</b> z',
  'one<br/>two &amp; <link to="&quot;x">three</link>',
])('keeps the text %j in order, with its tags', async (text) => {
  const { log, messages } = warnings();
  const [{ t }] = await rows(file(`<t>${text}</t>`), { options, log });
  expect(t._VALUE).toBe(text);
  expect(messages.join()).toContain('a.xml line 1: <t> has elements within its text');
  expect(await rows(file(`<t>${text}</t>`), { options, schema: 't STRING' })).toEqual([{ t: text }]);
});

it('keeps the elements within text as fields too', async () => {
  expect(await rows(file('so <b>not</b> now'), { options, log: warnings().log })).toEqual([
    { b: 'not', _VALUE: 'so <b>not</b> now' },
  ]);
});

it('does not take a value beside its details for prose', async () => {
  const { log, messages } = warnings();
  expect(
    await rows(file('<q>12 <unit>kg</unit></q><n>\n Bolt\n <id>3</id>\n</n>'), { options, log }),
  ).toEqual([{ q: { unit: 'kg', _VALUE: 12 }, n: { id: 3, _VALUE: 'Bolt' } }]);
  expect(messages).toEqual([]);
});

it('reads sparse elements as a map, in later files too, and names that differ in case', async () => {
  const table = workspace().path('t');
  const sparse = Array.from(
    { length: 600 },
    (_, id) => `<id>${id}</id><e>1</e><E>2</E><p><k${id}>v</k${id}></p>`,
  );
  for (const source of [file(...sparse), file('<id>600</id><E>3</E><p>own<new>w</new></p>')])
    await copy(source, table, { options, writeOptions: { mergeSchema: true }, log: warnings().log });
  expect((await sorted(table, 'id')).slice(599)).toEqual([
    { id: 599, e: 1, E_1: 2, p: { k599: 'v' } },
    { id: 600, e: null, E_1: 3, p: { new: 'w', _VALUE: 'own' } },
  ]);
});
