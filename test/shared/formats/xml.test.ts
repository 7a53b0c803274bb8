import iconv from 'iconv-lite';
import { expect, it } from 'vitest';
import { rows, warnings, workspace } from '../../support/workspace.js';

const read = (content, options = {}, more = {}) =>
  rows(workspace().write('a.xml', content), { options, log: warnings().log, ...more });

it('reads attributes, nesting and repeats in one shape for all rows', async () => {
  const content = `
    <?xml version="1.0"?>
    <shop xmlns="urn:x"><order id="007"><tag>a</tag><price unit="EUR"> 2.5 </price><note><![CDATA[<b>]]> &amp; c</note></order>
    <order id="8"><tag>b</tag><tag>c</tag><price>3</price><to><zip/></to></order></shop>`;
  expect(await read(content)).toEqual([
    { _id: '007', tag: ['a'], price: { _unit: 'EUR', _VALUE: 2.5 }, note: '<b> & c', to: null },
    { _id: '8', tag: ['b', 'c'], price: { _unit: null, _VALUE: 3 }, note: null, to: { zip: null } },
  ]);
});

it('finds rowTag at any depth, and can drop prefixes', async () => {
  const content = '<a xmlns:n="urn:n"><head/><b><n:r n:k="1"><n:v>x</n:v></n:r></b></a>';
  expect(await read(content, { rowTag: 'r', ignoreNamespace: true, attributePrefix: '' })).toEqual([
    { k: 1, v: 'x' },
  ]);
});

it('follows a declared list or map, and a declared encoding', async () => {
  const content = iconv.encode(
    '<?xml version="1.0" encoding="windows-1251"?><a><r><t>Я</t><m><x>1</x></m></r></a>',
    'windows-1251',
  );
  expect(await read(content, {}, { schema: 't ARRAY<STRING>, m MAP<STRING,INT>' })).toEqual([
    { t: ['Я'], m: { x: 1 } },
  ]);
});

it('settles other spellings as in CSV', async () => {
  expect(await read('<a><r><d>13/04/2025</d><n>1,5</n><e>03/04/2025</e></r></a>')).toEqual([
    { d: '2025-04-13', n: 1.5, e: '2025-04-03' },
  ]);
});

it.each([
  ['<a><head/><r/></a>', {}, 'Set the option "rowTag"; it has head, r'],
  ['<a><all><r/><r/></all></a>', {}, 'Set the option "rowTag"'],
  ['<a><row><v>1</v></row></a>', { rowTag: 'rows' }, 'Did you mean "row"?'],
  ['<a><row v="1"/></a>', { rowTag: 'rows' }, 'Did you mean "row"?'],
  ['<a>\n<r><v>1</r></a>', {}, 'line 2: the XML is not valid'],
  ['<a><r><v>1</v></r>', {}, 'unclosed tag'],
  [
    '<!DOCTYPE a [<!ENTITY x SYSTEM "a.xml">]><a><r><v>&x;</v></r></a>',
    {},
    'entities from a DTD are not expanded',
  ],
  [
    '<!DOCTYPE a [<!ENTITY x "xx"><!ENTITY y "&x;&x;">]><a><r><v>&y;</v></r></a>',
    {},
    'entities from a DTD are not expanded',
  ],
  ['<a>'.repeat(200), {}, 'deeper than 100 levels'],
])('refuses a file (%#)', async (content, options, message) => {
  await expect(read(content, options)).rejects.toThrow(message);
});
