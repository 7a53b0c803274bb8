import { readFileSync } from 'node:fs';
import { deflateRawSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { COMPRESSORS, DECOMPRESSORS } from '../../../shared/formats/binary/compression.js';
import { requireModestExpansion } from '../../../shared/formats/gzip.js';
import { copy } from '../../../shared/index.js';
import { parseDdl } from '../../../shared/schema/ddl.js';
import { readDamaged } from '../../support/damaged-files.js';
import { mutations, refusals } from '../../support/mutations.js';
import { typedRows } from '../../support/typed-rows.js';
import { rows, workspace } from '../../support/workspace.js';

const sample = typedRows(undefined, 8);

async function written(format, writeOptions) {
  const space = workspace({ 'in.jsonl': sample.content });
  await copy(space.path('in.jsonl'), space.path(`a.${format}`), { schema: sample.ddl, writeOptions });
  return readFileSync(space.path(`a.${format}`));
}

it.each(['orc', 'avro'])(
  'damaged %s gives all its rows or an error of ours, and a cut-off file an error',
  async (format) => {
    const bytes = await written(format, { compression: 'none' });
    // These formats have no checksum, so a changed value cannot be seen. A lost or added row always can.
    const counts = new Set<number>();
    expect(await readDamaged(format, bytes, 120, {}, (rows) => counts.add(rows))).toBeGreaterThan(40);
    expect([...counts]).toEqual([8]);
    await expect(rows(workspace().write(`a.${format}`, bytes.subarray(0, -20)))).rejects.toMatchObject({
      code: 'FILE_MALFORMED',
    });
  },
);

it.each(['arrow', 'arrows', 'parquet'])('cut-off %s is an error', async (format) => {
  const bytes = (await written(format, {})).subarray(0, -100);
  await expect(rows(workspace().write(`a.${format}`, bytes))).rejects.toMatchObject({
    code: 'FILE_MALFORMED',
  });
});

it('damaged DDL gives columns or an error of ours', async () => {
  expect(await refusals(mutations(Buffer.from(sample.ddl), 2000).map(String), parseDdl)).toBeGreaterThan(
    1000,
  );
});

it('a block stops expanding at its limit', async () => {
  const zeros = Buffer.alloc(100_000);
  const blocks = {
    deflate: deflateRawSync(zeros),
    snappy: (await COMPRESSORS.snappy())(zeros),
    zstd: (await COMPRESSORS.zstd())(zeros),
    lz4: Buffer.from([0x1f, 0, 1, 0, ...Array(392).fill(255), 20]),
  };
  for (const [name, block] of Object.entries(blocks)) {
    const decompress = await DECOMPRESSORS[name]();
    expect(decompress(Buffer.from(block), zeros.length).equals(zeros)).toBe(true);
    expect(() => decompress(Buffer.from(block), 50_000)).toThrow();
  }
  expect(() => requireModestExpansion({ path: '', uri: 'a.gz' }, 2 ** 20, 2 ** 30 + 1)).toThrow(
    'a.gz expands to over 1 GB',
  );
});

it.each([
  ['a.csv', `${'a,'.repeat(20_000)}a\n`, 'over 20000 fields'],
  ['a.json', `${'{"a":'.repeat(200)}1${'}'.repeat(200)}`, 'deeper than 100 levels'],
])('%s past a limit is refused', async (name, content, message) => {
  await expect(rows(workspace().write(name, content))).rejects.toThrow(message);
});
