import { afterEach, expect, it, vi } from 'vitest';
import { print, report } from '../../cli/terminal.js';
import { grid } from '../../shared/grid.js';
import { createLogger, stderrSink } from '../../shared/log.js';
import { workspace } from '../support/workspace.js';

const RAW = 'a\u001b[2J\u009b\u202e\u2066\r\u007fb';
const SHOWN = 'a\\u001b[2J\\u009b\\u202e\\u2066\\r\\u007fb';

async function written(stream: NodeJS.WriteStream, work: () => unknown) {
  const write = vi.spyOn(stream, 'write').mockReturnValue(true);
  await work();
  const text = write.mock.calls.map(([chunk]) => chunk).join('');
  write.mockRestore();
  return text;
}

const { isTTY } = process.stdout;
afterEach(() => void (process.stdout.isTTY = isTTY));

it('escapes them in log lines, and keeps their values in JSON logs', async () => {
  const logged = (format) =>
    written(process.stderr, () => createLogger(stderrSink(format, 'info')).warn(RAW));
  expect(await logged('text')).toBe(`warning: ${SHOWN}\n`);
  expect(await logged('json')).toContain(`"${SHOWN}"`);
  expect(JSON.parse(await logged('json')).message).toBe(RAW);
});

it('escapes them in reports and grids, and keeps their values with --json', async () => {
  const reported = (json) => written(process.stdout, () => report({ json }, RAW, () => [RAW, 'é\t東']));
  expect(await reported(false)).toBe(`${SHOWN}\né\t東\n`);
  expect(await reported(true)).toBe(`"${SHOWN}"\n`);
  expect(grid(['x\ny'], [[RAW]])).toEqual(['x\\ny', '-'.repeat(SHOWN.length), SHOWN]);
});

it('escapes them in rows only for a terminal', async () => {
  process.stdout.isTTY = true;
  expect(await written(process.stdout, () => print(RAW, 'data'))).toBe(SHOWN);
  process.stdout.isTTY = false;
  expect(await written(process.stdout, () => print(RAW, 'data'))).toBe(RAW);
});

it('shows a header escaped in schema and in an error, and pipes it exactly', async () => {
  const { cli } = workspace({ 'a.json': JSON.stringify({ [RAW]: RAW }) });
  const [schema, error, csv] = await Promise.all([
    cli('schema', 'a.json'),
    cli('read', 'a.json', '--columns', 'nothing-like-it'),
    cli('read', 'a.json', '--output', 'csv'),
  ]);
  expect(schema.stdout).toContain(SHOWN);
  expect(error.stderr).toContain(SHOWN);
  expect(csv.stdout).toBe(`"${RAW}"\n"${RAW}"\n`);
});
