import { expect, test } from 'vitest';
import { schedulerExpressions } from '../../infra/aws/cron.js';
import { orderStages } from '../../infra/aws/stage-order.js';

test.each([
  ['30 9 * * 1-5', ['cron(30 9 ? * 2-6 *)']],
  ['0 3 * * *', ['cron(0 3 * * ? *)']],
  ['*/20 * * JAN,FEB,DEC 0', ['cron(0,20,40 * ? 1-2,12 1 *)']],
  ['0 0 * * 5-7', ['cron(0 0 ? * 1,6-7 *)']],
  ['0 0 * * */2', ['cron(0 0 ? * 1,3,5,7 *)']],
  ['0 0 1,15 * MON', ['cron(0 0 1,15 * ? *)', 'cron(0 0 ? * 2 *)']],
])('cron %s in Scheduler is %j', (cron, expressions) =>
  expect(schedulerExpressions(cron)).toEqual(expressions),
);

const drawn = (sequence): string =>
  sequence.map((step) => step.name ?? `(${step.map(drawn).join(' | ')})`).join(' ');

test.each([
  ['a b:a c:b', 'a b c'],
  ['a b:a c:a d:bc', 'a (b | c) d'],
  ['a b:a c:b d:a e:cd', 'a (b c | d) e'],
  ['a b c:a d:b', '(a c | b d)'],
  ['a b:a c:ab', 'a b c'],
  ['a b c:ab d:b', '(a | b) (c | d)'],
])('graph %s runs as %s', (graph, order) => {
  const stages = graph.split(' ').map(([name, , ...depends_on]) => ({ name, nodes: [name], depends_on }));
  expect(drawn(orderStages(stages))).toBe(order);
});
