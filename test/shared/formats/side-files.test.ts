import { expect, it } from 'vitest';
import { backfillFiles, listFiles } from '../../../shared/index.js';
import { project, toLake } from '../../support/project.js';
import { OUT, streamProject } from '../../support/streams.js';
import { rows, warnings, workspace } from '../../support/workspace.js';

const MANIFEST =
  '{\n  "entries": [\n    {"url":"s3://b/u/0000_part_00.json", "meta": { "content_length": 9 }}\n  ]\n}';
const UNLOAD = { '0000_part_00.json': '{"id":1}\n', manifest: MANIFEST };

it.each([
  ['manifest', MANIFEST],
  ['venue_manifest', '{"entries":[]}'],
  ['manifest-summary.json', '{"version":"2020-06-30","exportArn":"arn:aws:dynamodb:x"}'],
  ['manifest-files.json', '{"itemCount":1,"dataFileS3Key":"data/a.json.gz"}\n'],
  ['manifest-files.md5', 'sQMSpEILNgoQmarvDFonGQ==\n'],
  ['2025/manifest.json', '{"sourceBucket":"a","destinationBucket":"arn:aws:s3:::b"}'],
  ['q-manifest.csv', 's3://b/a.gz\ns3://b/b.gz\n'],
  ['q.csv.metadata', '\n\u001b2025'],
  ['export_info_x.json', '{"exportTaskIdentifier":"x"}'],
  ['a.json.sha256', `${'0f'.repeat(32)}  a.json\n`],
])('skips %s in a folder, and says so', async (name, content) => {
  const { root, path } = workspace({ 'a.json': '{"id":1}', [name]: content });
  const messages: string[] = [];
  expect(await rows(root, { log: ({ message }) => void messages.push(message) })).toEqual([{ id: 1 }]);
  expect(messages).toEqual([expect.stringContaining(`${path(name)} is `)]);
});

it('reads data that is only named like a manifest', async () => {
  const { log, messages } = warnings();
  const { root } = workspace({ 'manifest.csv': 'id\n1\n', 'ship_manifest.csv': 'id\n2\n' });
  expect(await rows(root, { log })).toEqual([{ id: 1 }, { id: 2 }]);
  expect(messages).toEqual([]);
});

it('reads a manifest that is asked for by name', async () => {
  const { path } = workspace({ 'manifest/manifest': MANIFEST, 'manifest/a.json': '{"id":1}' });
  for (const source of ['manifest/manifest', '*/manifest'])
    expect(await rows(path(source))).toHaveProperty('0.entries');
  expect(await rows(path('manifest'))).toEqual([{ id: 1 }]);
});

it('does not let an uploaded manifest replace a table', async () => {
  const p = await project([
    { name: 'n', read: { format: 'json', schema: 'id INT' }, write: toLake('t', { mode: 'overwrite' }) },
  ]);
  expect(await p.upload(UNLOAD)).toMatchObject([
    { status: 'loaded' },
    { key: 'manifest', status: 'ignored' },
  ]);
  expect(await p.table()).toEqual([{ id: 1 }]);
});

it('leaves it out of a backfill', async () => {
  const p = await project([{ name: 'n', read: { format: 'json' }, write: toLake() }]);
  for (const [name, content] of Object.entries(UNLOAD)) p.write(`landing/${name}`, content);
  await backfillFiles(p.project, 'p');
  expect(await listFiles(p.project, 'p')).toMatchObject([{ key: '0000_part_00.json', status: 'loaded' }]);
  expect(await p.table()).toEqual([{ id: 1 }]);
});

it('loads manifests for a trigger whose suffix names them', async () => {
  const trigger = { upload: { connection: 'landing', suffix: 'manifest' } };
  const p = await project([{ name: 'n', read: { format: 'json' }, write: toLake() }], {}, { trigger });
  expect(await p.upload({ manifest: MANIFEST })).toMatchObject([{ status: 'loaded' }]);
});

it('leaves it out of a stream, also as a batch of its own', async () => {
  const read = {
    format: 'file_stream',
    connection: 'landing',
    path: 'u',
    options: { file_format: 'json', maxFilesPerTrigger: 1 },
  };
  const s = await streamProject({ nodes: [{ name: 'n', read, write: OUT }] });
  for (const [name, content] of Object.entries(UNLOAD)) s.write(`landing/u/${name}`, content);
  await s.drain();
  expect(await s.table()).toEqual([{ id: 1 }]);
});
