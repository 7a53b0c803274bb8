import { exec } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { alterTable, restoreTable, setTableProperties, tableDetail } from '../../../shared/index.js';
import { drifting, FILTER } from '../../support/drifting.js';
import { ROOT } from '../../support/tools.mjs';
import { rows } from '../../support/workspace.js';

it('changes a type as an error advises, and the next file follows it', async () => {
  const own = await drifting({ sql: FILTER });
  await own.load('1.csv', 'id,price\n1,0\n');
  const [, table, ddl] =
    /lakestep table alter (\S+) --type '([^']+)'/.exec(await own.load('2.csv', 'id,price\n2,19.99\n')) ?? [];
  expect((await own.cli('table', 'alter', table, '--type', ddl)).stdout).toBe(
    'Rewrote 1 file; the table is at version 1.\n',
  );
  expect(await own.load('2.csv', 'id,price\n2,19.99\n')).toBe('loaded');
  await alterTable(own.lake(), { type: 'price STRING' });
  await own.load('3.csv', 'id,price\n3,1.10\n');
  expect(await own.values('price')).toBe('"0.0" "19.99" "1.10"');
  expect(await own.deliver('1.csv', '2.csv')).toBe('already-loaded,already-loaded');
});

it.each([{}, { 'delta.columnMapping.mode': 'name' }])(
  'adds, drops and renames columns of a table with %j',
  async (options) => {
    const own = await drifting({ write: { options, partition_by: ['part'] } });
    await own.load('1.csv', 'id,a,b,part\n1,x,y,07\n');
    const { minReaderVersion } = await tableDetail(own.lake());
    await alterTable(own.lake(), { drop: ['a'], rename: { b: 'c', part: 'p' }, add: 'n INT' });
    await alterTable(own.lake(), { add: 'a BIGINT, b BIGINT' });
    expect(await rows(own.lake(), { where: "p = '07'" })).toEqual([
      { id: 1, c: 'y', p: '07', n: null, a: null, b: null },
    ]);
    expect(await tableDetail(own.lake())).toMatchObject({ minReaderVersion, partitionColumns: ['p'] });
    await restoreTable(own.lake(), { version: 0 });
    expect(await rows(own.lake())).toEqual([{ id: 1, a: 'x', b: 'y', part: '07' }]);
  },
);

it('swaps two names, and changes the type of a partition column', async () => {
  const own = await drifting({ write: { partition_by: ['part'] } });
  await own.load('1.csv', 'id,a,b,part\n1,x,5,7\n');
  await alterTable(own.lake(), { rename: { a: 'b', b: 'a' }, type: 'part DECIMAL(4,1)' });
  expect(await rows(own.lake(), { where: 'part = 7.0' })).toEqual([{ id: 1, b: 'x', a: 5, part: 7 }]);
});

it.each([
  [{ type: 'v INT' }, /"1.5" does not fit INT/],
  [{ type: 'w INT' }, /names column "w"/],
  [{ add: 'V INT' }, /two columns "V"/],
  [{ rename: { v: 'id' } }, /two columns "id"/],
  [{ drop: ['part'] }, /partitioned by it/],
  [{ drop: ['_source_file'] }, /the ledger/],
  [{ rename: { id: 'key' } }, /constraint.*id > 0/],
  [{ add: 'n INT NOT NULL' }, /NOT NULL/],
  [{}, /Say what to alter/],
])('refuses %j, and changes nothing', async (options, message) => {
  const own = await drifting({ write: { partition_by: ['part'], add_metadata: true } });
  await own.load('1.csv', 'id,v,part\n1,1.5,a\n');
  await setTableProperties(own.lake(), { 'delta.constraints.positive': 'id > 0' });
  const files = own.files('lake');
  await expect(alterTable(own.lake(), options)).rejects.toThrow(message);
  expect(own.files('lake')).toEqual(files);
});

it('does not let an older file undo a newer one under the new name of a column', async () => {
  const own = await drifting({ write: { mode: 'upsert', keys: ['id'] } });
  own.put('mon.csv', 'id,qty 1,old');
  await own.upload('tue.csv', 'id,qty 1,new');
  await alterTable(own.lake(), { rename: { qty: 'quantity' } });
  const renamed = await own.change({ sql: 'SELECT id, qty AS quantity FROM raw' });
  expect([await renamed.deliver('mon.csv'), await own.table()]).toEqual(['FILE_TOO_LATE', '1,new']);
});

it("gives a command in which a column's name is only a name", async () => {
  const own = await drifting();
  const name = "it's $(echo x) `a`";
  await own.load('1.csv', `id,${name}\n1,7\n`);
  const [, words] =
    /lakestep (table alter .*')\. A pipeline/.exec(await own.load('2.csv', `id,${name}\n2,1.5\n`)) ?? [];
  await promisify(exec)(`"${process.execPath}" "${ROOT}/dist/cli.js" ${words}`);
  expect((await own.types())[name]).toBe('DOUBLE');
});
