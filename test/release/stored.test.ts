// Opens what each release stored. Repeating its events must add no row, and new events must build on what is there.
import { readFileSync, readdirSync, rmSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { runStep } from '../../functions/steps/steps.js';
import { fetchModel, listModels, streamStatus } from '../../shared/index.js';
import { createRuntime } from '../../shared/pipeline/run/runtime.js';
import { rows } from '../support/workspace.js';
import { expectCloudUploadToStayLoaded, openRelease } from './open.js';
import { RELEASES } from './shop.mjs';

it('has the fixtures of the first release', () => expect(RELEASES).toContain('fff09fb'));

describe.each(RELEASES)('what %s stored', (release) => {
  it('loads no upload again, and quarantines no row again', async () => {
    const shop = await openRelease(release);
    const before = shop.files('lake');
    const outcomes = await shop.json(['backfill', 'sales']);
    expect(outcomes.map(({ status }) => status)).toEqual(Array(5).fill('already-loaded'));
    expect(shop.files('lake')).toEqual(before);

    await shop.project.ingest('sales', [
      shop.write('landing/sales/6.csv', 'id,day,amount\n7,2025-09-03,1.5\n'),
    ]);
    expect(await shop.table('sales', 'id, amount')).toEqual([
      [1, 10.5],
      [3, 2.25],
      [4, 7.75],
      [5, 1.25],
      [6, 4.75],
      [7, 1.5],
    ]);
    expect(await shop.table('sales_quarantine', 'pipeline, node')).toEqual([['sales', 'raw']]);
  });

  it('does not apply an older upsert again', async () => {
    const { project, path, table } = await openRelease(release);
    for (const name of ['2.csv', '1.csv'])
      expect(await project.ingest('customers', [path(`landing/customers/${name}`)])).toMatchObject([
        { status: 'already-loaded' },
      ]);
    expect(await table('customers')).toEqual([
      [1, 'new'],
      [2, 'kept'],
    ]);
  });

  it('gives a repeated upload the same plain file', async () => {
    const { project, path, files, table } = await openRelease(release);
    const before = files('lake/archive');
    await project.ingest('archive', [path('landing/sales/2.csv')]);
    expect(files('lake/archive')).toEqual(before);
    expect(await table('archive', 'id')).toEqual([[3]]);
  });

  it('knows an Azure upload by its record', () => expectCloudUploadToStayLoaded(release, 'azure'));

  it('runs no scheduled time again, and saves no model again', async () => {
    const { json, table, project } = await openRelease(release);
    const statuses = async (...args: string[]) =>
      (await json(['backfill', 'daily', '--from', '2025-09-02', ...args])).map(({ status }) => status);
    expect(await statuses('-p', 'label=other')).toEqual(['already-loaded']);
    expect(await statuses('--to', '2025-09-04')).toEqual(['already-loaded', 'already-loaded', 'loaded']);
    expect(await table('daily')).toEqual([
      ['2025-09-01', 'other', 12.75],
      ['2025-09-01', 'plain', 12.75],
      ['2025-09-02', 'plain', 9],
      ['2025-09-03', 'plain', 4.75],
    ]);
    expect((await listModels({ project })).map(({ version }) => version)).toEqual(['1', '2', '3', '4']);
  });

  it('fetches a saved model', async () => {
    const { project, path } = await openRelease(release);
    await fetchModel('totals', path('model'), { project, version: '2' });
    expect(await rows(path('model/data.parquet'))).toEqual([{ day: '2025-09-02', label: 'plain', total: 9 }]);
  });

  it('reads on from a cursor', async () => {
    const { project, sql, table } = await openRelease(release);
    await project.run('orders');
    sql('INSERT INTO orders VALUES (3)');
    await project.run('orders');
    expect(await table('orders')).toEqual([[1], [2], [3]]);
  });

  it.each([
    ['a clean stop', []],
    ['a crash between the writes of a batch and its commit', ['commits/000000000001.json']],
  ])('resumes a stream with its state, after %s', async (_, lost) => {
    const { project, path, write, table } = await openRelease(release);
    for (const name of lost) rmSync(path(`state/_lakestep/checkpoints/clicks/clicks/${name}`));
    // Click 2 is a repeat, which only the stored state can tell. Click 4 closes the window that holds click 2.
    const clicks = [
      [2, '10:22'],
      [3, '10:24'],
      [4, '10:50'],
    ].map(([id, time]) => JSON.stringify({ id, page: 'b', clicked_at: `2025-09-01T${time}:00Z` }));
    write('landing/clicks/2.jsonl', clicks.join('\n'));
    await project.run('clicks');
    expect(await table('clicks', 'id')).toEqual([[1], [2], [3], [4]]);
    expect(await table('views')).toEqual([
      ['2025-09-01T10:00:00Z', 1],
      ['2025-09-01T10:20:00Z', 2],
    ]);
    expect((await streamStatus(project, 'clicks')).queries).toMatchObject([{ rows: 5 }]);
  });

  it('finishes a run that it began, from its plan and its manifests', async () => {
    const { root, path, table } = await openRelease(release);
    const runtime = createRuntime({ plan: JSON.parse(readFileSync(path('plan.json'), 'utf8')), root });
    const [id] = readdirSync(path('state/_lakestep/staging/interrupted'));
    const run = {
      pipeline: 'interrupted',
      id,
      identity: id,
      startedAt: '2025-09-01T00:00:00.000Z',
      params: {},
    };
    expect(await runStep(runtime, { step: 'stage', run, stage: 'save' })).toEqual({ status: 'done' });
    expect(await table('interrupted')).toEqual([
      ['kept', null],
      ['new', 10.5],
    ]);
  });

  it('lists and reports its runs', async () => {
    const { json, cli, path } = await openRelease(release);
    const runs = await json(['runs', 'sales']);
    expect(runs.map(({ uploads }) => uploads.map(({ key }) => key).join())).toEqual([
      'sales/5.csv',
      'sales/4.csv',
      'sales/3.csv',
      'sales/1.csv,sales/2.csv',
    ]);
    await cli(['report', runs.at(-1).id]);
    expect(readFileSync(path('lakestep-report.html'), 'utf8')).toContain('sales/1.csv');
  });
});
