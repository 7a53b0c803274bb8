import { expect, it } from 'vitest';
import { grid } from '../../shared/grid.js';

it('aligns columns by the width that a terminal gives them', () => {
  const rows = [
    ['東京都', '1'],
    ['Ko\u0308ln', '22'],
  ];
  expect(grid(['city', 'n'], rows, [false, true])).toEqual([
    'city     n',
    '------  --',
    '東京都   1',
    'Ko\u0308ln    22',
  ]);
});
