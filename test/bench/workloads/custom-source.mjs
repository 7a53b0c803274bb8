import { join } from 'node:path';
import { ROOT } from '../../support/tools.mjs';
import { race } from '../harness.mjs';

export default async function customSource() {
  const intakes = [];
  const contestant = (name, kind) => ({
    name,
    command: ['node', join(ROOT, 'test/bench/peers/custom-source.mjs'), kind, '5000000'],
    result(stdout) {
      const { sums, intake } = JSON.parse(stdout);
      intakes.push(`${name} ${intake} MB/s`);
      return sums;
    },
  });
  await race(
    '5 million rows (160 MB) from a custom source, summed',
    [{ ...contestant('plain rows', 'rows'), rounds: 1 }, contestant('Arrow batches', 'arrow')],
    { rounds: 3 },
  );
  console.log(`  From the first item to the last: ${intakes.join(', ')}`);
}
