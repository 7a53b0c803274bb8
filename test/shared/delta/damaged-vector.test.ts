import { expect, it } from 'vitest';
import { MemoryStore } from '../../../shared/storage/memory.js';
import { deletedRows } from '../../../shared/tables/delta/read/deletion-vector.js';
import { mutations, refusals } from '../../support/mutations.js';

const Z85 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#';

function inline(bytes: Buffer) {
  const padded = Buffer.concat([bytes], Math.ceil(bytes.length / 4) * 4);
  let text = '';
  for (let at = 0; at < padded.length; at += 4)
    for (const power of [4, 3, 2, 1, 0]) text += Z85[Math.floor(padded.readUInt32BE(at) / 85 ** power) % 85];
  return deletedRows(
    { store: new MemoryStore(), key: 't' },
    { storageType: 'i', pathOrInlineDv: text, sizeInBytes: bytes.length, cardinality: 5 },
  );
}

it('a damaged deletion vector gives rows or an error of ours', async () => {
  // One bitmap of two containers: the run 3 to 5, and the array 1, 9.
  const bytes = Buffer.from(
    'd1d33964 0100000000000000 00000000 3b300100 01 00000200 01000100 010003000200 01000900'.replaceAll(
      ' ',
      '',
    ),
    'hex',
  );
  expect(await inline(bytes)).toEqual([3, 4, 5, 65_537, 65_545]);
  expect(await refusals(mutations(bytes, 1000), inline)).toBeGreaterThan(500);
});
