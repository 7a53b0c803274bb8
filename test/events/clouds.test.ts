import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { parseAzureEvent } from '../../events/azure.js';
import { parseGoogleEvent } from '../../events/gcp.js';

const sample = (name: string) =>
  JSON.parse(readFileSync(new URL(`../../events/samples/${name}.json`, import.meta.url), 'utf8'));
const key = 'sales/2025-09-01.csv';

it.each(['azure-event-grid', 'azure-cloud-event'])('reads the upload in %s', (name) => {
  const container = 'abfss://landing@shoplanding.dfs.core.windows.net';
  expect(parseAzureEvent(sample(name))).toEqual([{ container, key, etag: '0x8DDE9B1C2A4F7E3', size: 312 }]);
});

it.each([
  ['BlobCreated', 'CreateFile', 0],
  ['BlobCreated', 'SftpCreate', 0],
  ['BlobCreated', 'SftpCommit', 1],
  ['BlobRenamed', 'RenameFile', 1],
  ['BlobDeleted', 'DeleteBlob', 0],
])('finds in %s by %s %i uploads', (type, api, count) => {
  expect(
    parseAzureEvent({ ...sample('azure-cloud-event'), type: `Microsoft.Storage.${type}`, data: { api } }),
  ).toHaveLength(count);
});

it('reads a finalized object, and nothing from a deleted one', () => {
  const event = sample('gcs-finalized');
  expect(parseGoogleEvent(event)).toMatchObject([
    { container: 'gs://shop-landing', key, versionId: '1756775700123456' },
  ]);
  expect(parseGoogleEvent({ ...event, type: 'google.cloud.storage.object.v1.deleted' })).toEqual([]);
});

it.each([parseAzureEvent, parseGoogleEvent])('refuses what is no such event', (parse) => {
  for (const event of [null, {}, sample('s3-eventbridge')]) expect(() => parse(event)).toThrow('This is not');
});
