// Tables whose columns have changed, as other engines see them.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { alterTable } from '../../../shared/index.js';
import { drifting, parquet } from '../../support/drifting.js';
import { exact, startPeer } from './peer.js';

describe.each(['spark', 'delta_rs'] as const)('%s', (name) => {
  let peer: Awaited<ReturnType<typeof startPeer>>;
  beforeAll(async () => void (peer = await startPeer(name)));
  afterAll(() => peer?.stop());
  const at = (path: string) => `delta.\`${path}\``;
  const seen = (path: string) => peer.saved('dump', name === 'spark' ? `SELECT * FROM ${at(path)}` : path);
  const compact = (path: string) =>
    name === 'spark' ? peer.ask('sql', `OPTIMIZE ${at(path)}`) : peer.ask('compact', path);

  test('reads a table after first values, widening and an alter, also once it has compacted it', async () => {
    const own = await drifting({ drift: { new_columns: 'add', misfits: 'widen' } });
    await own.load('1.json', '{"id":1,"n":7,"late":null,"later":null,"s":{"a":null,"b":1}}');
    expect(await seen(own.lake())).toEqual(['{"id":1,"n":7,"late":null,"later":null,"s":{"a":null,"b":1}}']);
    await own.load('2.json', '{"id":2,"n":8,"late":true}');
    expect(await seen(own.lake())).toEqual(await exact(own.lake()));
    await compact(own.lake());
    await own.load('3.json', '{"id":3,"n":1.5,"later":[1],"s":{"a":"2025-04-13"}}');
    await alterTable(own.lake(), { rename: { late: 'flag' }, type: 'id STRING' });
    expect(await seen(own.lake())).toEqual([
      '{"id":"1","n":7.0,"flag":null,"later":null,"s":{"a":null,"b":1}}',
      '{"id":"2","n":8.0,"flag":true,"later":null,"s":null}',
      '{"id":"3","n":1.5,"flag":null,"later":[1],"s":{"a":"2025-04-13","b":null}}',
    ]);
  });

  test('keeps the text that it wrote into a column without values, and later numbers stay as typed', async () => {
    const own = await drifting();
    await own.load('1.csv', 'id,code\n1,\n');
    const source = own.write('other.parquet', await parquet("SELECT 2::BIGINT AS id, 'A1' AS code"));
    await (name === 'spark'
      ? peer.ask('sql', `INSERT INTO ${at(own.lake())} VALUES (2, 'A1')`)
      : peer.ask('write', own.lake(), source, { mode: 'append' }));
    expect(await own.load('3.csv', 'id,code\n3,1.10\n')).toBe('loaded');
    expect(await own.values('code')).toBe('null "A1" "1.10"');
  });
});
