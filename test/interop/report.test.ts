import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { PNG } from 'pngjs';
import { expect, it } from 'vitest';
import { debian } from '../support/debian.mjs';
import { reportedRuns } from '../support/report.js';
import { ROOT, exec } from '../support/tools.mjs';

it("shows a run in Chromium, with users' text as text", async () => {
  const [{ root, env }, { path, write }] = await Promise.all([
    debian('chromium', ['chromium-headless-shell', 'fonts-dejavu-core']),
    reportedRuns(),
  ]);
  const fonts = write(
    'fonts.conf',
    `<fontconfig><dir>${root}/usr/share/fonts</dir><cachedir>${path('fonts')}</cachedir></fontconfig>`,
  );
  const flags = [
    '--no-sandbox',
    '--disable-gpu',
    '--disable-background-networking',
    '--host-resolver-rules=MAP * ~NOTFOUND',
    `--user-data-dir=${path('profile')}`,
    '--window-size=1200,1300',
  ];
  const open = (flag: string) =>
    exec(
      join(root, 'usr/lib/chromium/chromium-headless-shell'),
      [...flags, flag, pathToFileURL(path('lakestep-report.html')).href],
      { env: { ...env, FONTCONFIG_FILE: fonts } },
    );

  const { stdout: dom } = await open('--dump-dom');
  expect(dom).not.toMatch(/<img|<script/);
  expect(dom).toContain('added &lt;img src=x onerror=alert(1)&gt; STRING');
  expect([dom.match(/<rect/g)?.length, dom.match(/class="edge"/g)?.length]).toEqual([5, 4]);
  // Kept, so that a person can look at it.
  const screenshot = join(ROOT, '.cache/report.png');
  await open(`--screenshot=${screenshot}`);
  const { data } = PNG.sync.read(readFileSync(screenshot));
  const pixels = (colour: number) =>
    Array.from({ length: data.length / 4 }, (_, at) => data.readUIntBE(4 * at, 3)).filter(
      (each) => each === colour,
    ).length;
  // A node's box is outlined in the colour of its status, and an outline has several hundred pixels.
  const tones = { done: 0x1f8f57, warned: 0xb87400, failed: 0xd23b3b };
  expect(Object.keys(tones).filter((tone) => pixels(tones[tone]) > 300)).toEqual([
    'done',
    'warned',
    'failed',
  ]);
});
