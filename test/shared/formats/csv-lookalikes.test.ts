// Rows that only look like notes must stay, and rows that only look like data must be pointed out.
import { expect, it } from 'vitest';
import { rows, warnings, workspace } from '../../support/workspace.js';

async function read(content: string, options = {}) {
  const { messages, log } = warnings();
  const found = await rows(workspace({ 'a.csv': content }).path('a.csv'), { options, log });
  return { count: found.length, said: messages.join('\n') };
}

it.each([
  ['task,owner\nWrite,Ann\nBuild,Bob\nNote: call Cy,\nTest,\nShip,\n', 5, 'skipFooter', 3, 2],
  ['film,year,stars\nAlien,1979,5\nSource: Code,,\nDune 3,,\n', 3, 'skipFooter', 2, 1],
  ['region,n\nA,10\nB,20\nC,6\nTotal,36\nAverage,12\n', 5, 'skipFooter', 2, 3],
  ['Service,S3($)\nService total,6\nA,1\nB,2\nC,3\n', 4, 'headerRows', 2, 3],
  [
    'Series,Rate\nUnit:,Percent\nMultiplier:,1\nTime Period,X\n2009-01-02,0.38\n2009-01-05,0.41\n',
    5,
    'headerRows',
    4,
    2,
  ],
  ['Place,People,Note\n,Persons,\nA,1,x\nB,2,y\nC,3,z\n', 4, 'headerRows', 2, 3],
])(
  'keeps every row of %j, and names the option that skips the doubtful ones',
  async (content, all, option, value, left) => {
    expect(await read(content)).toEqual({
      count: all,
      said: expect.stringContaining(`"${option}: ${value}"`),
    });
    expect(await read(content, { [option]: value })).toEqual({ count: left, said: '' });
  },
);

it.each([
  'name,city,amt\nAnn,Rome,5\nBob,Oslo,6\nTotal Wine,Par',
  'msg,city,amt\nThe pump failed at noon,Rome,5\nThe valve was replaced,Oslo,6\nThe fan was making a loud noise and',
])('takes the cut-off last row of %j for no footer', async (content) => {
  await expect(read(content)).rejects.toThrow(/line 4: the row has \d fields? but the header has 3/);
});

it("takes pandas' name for a series as a header", async () => {
  expect(await read(',0\n0,5\n1,7\n')).toEqual({ count: 2, said: '' });
});
