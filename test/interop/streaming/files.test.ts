import { it } from 'vitest';
import { MESSAGES, expectExactlyOnce, killedProject } from './kills.js';

it('loads 100,000 rows of files exactly once through 20 kills', async () => {
  const stream = await killedProject({
    format: 'file_stream',
    connection: 'landing',
    path: 'in',
    options: { maxFilesPerTrigger: 3 },
  });
  for (let file = 0; file < MESSAGES / 500; file++)
    stream.write(
      `landing/in/${file}.csv`,
      `id\n${Array.from({ length: 500 }, (_, at) => `${file * 500 + at}\n`).join('')}`,
    );
  await expectExactlyOnce(stream, 22);
});
