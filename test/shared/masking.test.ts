import { expect, it } from 'vitest';
import { ReadError } from '../../shared/errors.js';
import { createLogger } from '../../shared/log.js';
import { mask, maskedJson } from '../../shared/masking.js';
import { CredentialCache } from '../../shared/secrets/credential-cache.js';

it('masks a resolved secret in logs and errors, URL-encoded too', async () => {
  const secret = await new CredentialCache({ KEY: 's3cr&t "x"' }).resolve('${KEY}');
  const entries = [];
  createLogger((entry) => entries.push(entry)).info(`got ${secret}`, {
    deep: { url: `/?k=${encodeURIComponent(secret)}` },
  });
  expect(entries).toEqual([{ level: 'info', message: 'got ***', fields: { deep: { url: '/?k=***' } } }]);
  expect(new ReadError(`bad ${secret}`, { context: { file: secret } })).toMatchObject({
    message: 'bad ***',
    context: { file: '***' },
  });
});

it('masks passwords that it was never told of, by their place', () => {
  expect(mask('postgres://ann:p@ss@host/db?sslpassword=x&a=1')).toBe(
    'postgres://ann:***@host/db?sslpassword=***&a=1',
  );
  expect(maskedJson({ password: 'p', token: '${TOKEN}', user: 'u' })).toBe(
    '{"password":"***","token":"${TOKEN}","user":"u"}',
  );
});
