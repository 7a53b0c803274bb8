import { expect, onTestFinished, test } from 'vitest';
import { startPostgres } from '../../support/databases.mjs';
import { rows } from '../../support/workspace.js';

test('TLS to PostgreSQL follows the URL', async () => {
  const db = await startPostgres({ tls: true });
  onTestFinished(() => db.stop());
  const options = { ...db.options, query: 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()' };
  const encrypted = async (host: string, properties: string) =>
    (await rows(`jdbc:postgresql://${host}:${db.port}/postgres?${properties}`, { options }))[0].ssl;
  expect(await encrypted('127.0.0.1', '')).toBe(true);
  expect(await encrypted('127.0.0.1', 'sslmode=disable')).toBe(false);
  expect(await encrypted('127.0.0.1', 'sslmode=require')).toBe(true);
  expect(await encrypted('127.0.0.1', `sslmode=verify-ca&sslrootcert=${db.cert}`)).toBe(true);
  expect(await encrypted('localhost', `sslmode=verify-full&sslrootcert=${db.cert}`)).toBe(true);
  await expect(encrypted('127.0.0.1', `sslmode=verify-full&sslrootcert=${db.cert}`)).rejects.toThrow(
    'does not match',
  );
  await expect(encrypted('localhost', 'ssl=true')).rejects.toThrow('self-signed certificate');
});
