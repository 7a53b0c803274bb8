import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { lines, rows, workspace } from '../../support/workspace.js';

const read = (content: string, recordsPath?: string) =>
  rows(workspace().write('a.json', content), { options: { recordsPath } });

describe('recordsPath', () => {
  it.each([
    ['Records', '{"Records":[{"a":1},{"a":2}]}'],
    [
      'data.items',
      '{"n":[{"items":[{"a":9}]}],"data":{"x":null,"items":[{"a":1},{"a":2}],"y":"]"},"items":[{"a":9}]}',
    ],
    ['$.data.items[*]', '{\r\n "data": {\r\n  "items": [\r\n{"a":1} ,\r\n{"a":2}\r\n]}}\r\n'],
    ['r', '{"r":[{"a":1}]}\n{"r":[]}\n{"r":[{"a":2}]}\n'],
    ['r', '{"r":[{"a":1}]}{"r":[{"a":2}]}'],
    ['r', '[{"r":[{"a":1}]},{"r":[{"a":2}]}]'],
    ['pages.r', '{"pages":[{"r":[{"a":1}]},{"r":[{"a":2}]}]}'],
    ['@odata.value', '{"@odata.count":2,"@odata.value":[{"a":1},{"a":2}]}'],
  ])('finds %s in %j', async (path, content) => {
    expect(await read(content, path)).toEqual([{ a: 1 }, { a: 2 }]);
  });

  it('reads several files as one, with exact numbers', async () => {
    const { root } = workspace({
      'a.json.gz': gzipSync('{"r":[{"a":9007199254740993}]}'),
      'b.json': '{"r":[]}',
      'c.json': '{"r":[{"b":"x"}]}',
    });
    expect(await lines(root, { options: { recordsPath: 'r' } })).toEqual([
      '{"a":9007199254740993,"b":null}',
      '{"a":null,"b":"x"}',
    ]);
  });

  it('gives the same rows wherever a chunk of the file ends', async () => {
    const tail = '","n":-12.5e+10,"t":true,"é":{"k":[null]},"r":[{"a":1.5,"s":"é\\n"},{"a":2}],"z":12345}';
    for (let cut = 0; cut < tail.length + 3; cut += 3) {
      const content = `{"pad":"${'x'.repeat((1 << 20) - 8 - cut)}${tail}`;
      expect(await read(content, 'r')).toEqual([
        { a: 1.5, s: 'é\n' },
        { a: 2, s: null },
      ]);
    }
  });

  it('is not misled by what stands beside the path', async () => {
    const property = fc.asyncProperty(fc.jsonValue(), fc.jsonValue(), async (before, after) => {
      const content = JSON.stringify({ before, d: { before, r: [{ a: 1 }], after }, after });
      expect(await read(content, 'd.r')).toEqual([{ a: 1 }]);
    });
    await fc.assert(property, { seed: 66, numRuns: 15 });
  });

  it.each([
    [
      '{"records":[]}',
      'Records',
      /a\.json line 1: "recordsPath" is "Records", but .* no key "Records"\. Did you mean "records"/,
    ],
    ['{"r":[{"a":1}]}\n{"x":1}', 'r', /line 2: .* no key "r"/],
    ['{"r":{"a":1}}', 'r', /the value there is an object, not an array/],
    ['{"r":null}', 'r', /the value there is null, not an array/],
    ['{"r":[{"a":1},\n2]}', 'r', /line 2: .* holds a number, and each row must be an object/],
    ['{"r":[[{"a":1}]]}', 'r', /holds an array/],
    ['{"d":"x"}', 'd.r', /text stands where an object with "r" should/],
    ['{"r":[{"a":1}],"r":[{"a":2}]}', 'r', /the key "r" twice/],
    ['{"r":[{"a":1},]}', 'r', /Remove the comma/],
    ['{"r":[{"a":1}],"x":[1 2]}', 'r', /expected "," or "\]".* at character 23/],
    ['{"r":[{"a":1}]} x', 'r', /not valid/],
    [`{"x":${'['.repeat(200)}`, 'r', /deeper than 100 levels/],
  ])('refuses %j', async (content, path, message) => {
    await expect(read(content, path)).rejects.toThrow(message);
  });

  it('refuses a document that is cut off anywhere', async () => {
    const content = '{"r":[{"a":1},{"a":2}],"n":12}';
    for (let length = 1; length < content.length; length++)
      await expect(read(content.slice(0, length), 'r')).rejects.toMatchObject({ code: 'FILE_MALFORMED' });
  });
});

it('reads a large document without the option as it would a small one', async () => {
  const data = Array.from({ length: 30_000 }, (_, id) => ({ id, text: `"{\\${'é'.repeat(60)}`, tags: [id] }));
  const records = [
    { n: 1, data: data.slice(0, 1) },
    { n: 2, data },
    { n: 3, data: [] },
  ];
  expect(await read(records.map((record) => JSON.stringify(record)).join('\n'))).toEqual(records);
});

it('counts the characters of a line across chunks', async () => {
  await expect(read(`[${'{"a":1},'.repeat(140_000)}x]`)).rejects.toThrow('at character 1120002.');
});
