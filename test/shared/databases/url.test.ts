import { expect, test } from 'vitest';
import { parseUrl } from '../../../shared/databases/url.js';
import { mask } from '../../../shared/masking.js';

test.each([
  [
    'jdbc:postgresql://ann:a@b/c?d@db:5433/shop?sslMode=require',
    'a@b/c?d',
    { host: 'db', port: 5433, database: 'shop', properties: { sslmode: 'require' } },
  ],
  [
    'jdbc:postgresql://[::1]/my%20shop?user=ann&password=e@f g',
    'e@f g',
    { host: '::1', database: 'my shop' },
  ],
  ['jdbc:mysql://ann:h%26i%3Aj@db/shop', 'h&i:j', { host: 'db', label: 'mysql://db/shop' }],
  [
    'jdbc:sqlserver://db\\eu;user=ann;password={k;l}}m};databaseName=shop',
    'k;l}m',
    { properties: { instancename: 'eu', databasename: 'shop' } },
  ],
  ['jdbc:sqlserver://db:1433;user=ann; Password=n o&p;encrypt=true', 'n o&p', { port: 1433 }],
  ['jdbc:oracle:thin:ann/"q@r s"@//db:1521/shop', 'q@r s', { database: '//db:1521/shop' }],
  ['jdbc:oracle:thin:ann/t_u_v@db:1521:ORCL', 't_u_v', { label: 'oracle:db:1521:ORCL' }],
  ['jdbc:ch:https://ann:w_x_y@db/shop', 'w_x_y', { properties: { ssl: 'true' } }],
  ['jdbc:odbc:shop;UID=ann;PWD={z;1;2}', 'z;1;2', { properties: { dsn: 'shop' } }],
])('%s is masked, and taken apart', (url, password, parts) => {
  // Before parsing, the form alone must give the password away.
  const masked = mask(`Cannot open ${url}`);
  expect(masked).toMatch(/\*\*\*(@[/\w:?=]+|;\w+=\w+)?$/);
  expect(masked).not.toContain(password.slice(-3));
  const address = parseUrl(url);
  expect(address).toMatchObject({ user: 'ann', password, ...parts });
  expect(mask(`The server says ${password}`)).toBe('The server says ***');
});

test('a URL without a password is not masked', () => {
  for (const url of ['jdbc:postgresql://db:5432/shop?user=ann@eu', 'jdbc:oracle:thin:@//db:1521/shop'])
    expect(mask(url)).toBe(url);
});

test.each([
  'mysql://ann:hidden@db',
  'jdbc:mysql://ann:hidden@a,b/shop',
  'jdbc:postgresql:ann:hidden@db',
  'jdbc:oracle:ann/hidden',
  'jdbc:sqlite:',
])('%s is refused without being quoted', (url) => {
  expect(() => parseUrl(url)).toThrow(
    expect.objectContaining({ code: 'JDBC_URL_INVALID', message: expect.not.stringContaining('hidden') }),
  );
});
