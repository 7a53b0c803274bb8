import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { onTestFinished } from 'vitest';
import { rowJsonSql } from '../../shared/engine/render.js';
import { type ReadOptions, openSource, runtimeFor } from '../../shared/library/source.js';
import { withSession } from '../../shared/pipeline/run/runtime.js';
import { ROOT } from './tools.mjs';

/** A temp folder with these files, removed when the test ends. */
export function workspace(files: Record<string, string | Uint8Array> = {}) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'workspace-')));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  const path = (name = '') => join(root, name);
  const write = (name: string, content: string | Uint8Array) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), content);
    return path(name);
  };
  for (const [name, content] of Object.entries(files)) write(name, content);
  return {
    root,
    path,
    write,
    /** The files under a folder, relative to it. */
    files: (name = '') =>
      readdirSync(path(name), { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => relative(path(name), join(entry.parentPath, entry.name)))
        .sort(),
    /** Runs the built command line in this folder. */
    cli: (...args: string[]) => node([join(ROOT, 'dist/cli.js'), ...args], { cwd: root }),
  };
}

/** Runs Node to its end. */
export function node(
  args: string[],
  { cwd = ROOT, env = {} }: { cwd?: string; env?: NodeJS.ProcessEnv } = {},
) {
  const child = spawn(process.execPath, args, { cwd, env: { ...process.env, LAKESTEP_LOG: 'info', ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const)
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  return new Promise<typeof output & { code: number | null }>((resolve, reject) =>
    child.on('error', reject).on('close', (code) => resolve({ ...output, code })),
  );
}

/** A source's rows as exact JSON text, as `--output jsonl` prints them. */
export function lines(source: string, options: ReadOptions = {}): Promise<string[]> {
  return withSession(runtimeFor(options), {}, async (session) => {
    const { relation } = await openSource(session, source, options);
    if (!relation) return [];
    const texts = await session.engine.texts(`SELECT ${rowJsonSql(relation.columns)} FROM (${relation.sql})`);
    return texts.map(([line]) => String(line));
  });
}

/** The same, parsed. Use `lines` where a number has more digits than JavaScript keeps. */
export async function rows(source: string, options: ReadOptions = {}) {
  return (await lines(source, options)).map((line) => JSON.parse(line));
}

/** Rows in the order of an ORDER BY list; tables have no order of their own. */
export function sorted(source: string, by = 'ALL', options: ReadOptions = {}) {
  return rows(source, { ...options, sql: `SELECT * FROM input ORDER BY ${by}` });
}

/** A log sink that keeps the warnings. */
export function warnings() {
  const messages: string[] = [];
  return { messages, log: ({ level, message }) => void (level === 'warn' && messages.push(message)) };
}
