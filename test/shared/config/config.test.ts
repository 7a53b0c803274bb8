import { describe, expect, it } from 'vitest';
import { parseCron } from '../../../shared/config/cron.js';
import { fillPath, resolveParams } from '../../../shared/config/params.js';
import { loadProject } from '../../../shared/index.js';
import { workspace } from '../../support/workspace.js';

const load = (yaml: string, options = {}, files = {}) =>
  loadProject(workspace({ 'lakestep.yaml': yaml, ...files }).path('lakestep.yaml'), {
    variables: {},
    ...options,
  });

describe('validation', () => {
  it('reports all errors together, each with its file and line', async () => {
    const error = await load(`project: shop
connections:
  lake: { type: local, base_pth: data }
  far: { type: s4 }
pipelines:
  - pipeline: p
    params: { day: 2025-02-30 }
    trigger:
      schedule: { cron: "61 * * * *", timezone: Mars/Base }
    nodes:
      - name: a
        depends_on: [b]
        read: { connection: lak, path: x, format: csv, options: { delimeter: ";" } }
      - name: b
        depends_on: [a]
        transform: { connection: lake, sql: SELECT $nope FROM a }
      - name: c
        depends_on: [bb]
        write: { connection: lake, path: ../t, mode: apend }
      - name: d
        transform: { steps: [DROP TABLE a] }
`).catch((thrown) => thrown);
    expect(error.name).toBe('ConfigurationError');
    const expected = [
      [3, 'unknown key "base_pth". Did you mean "base_path"?'],
      [4, 'expected one of local'],
      [7, '"2025-02-30" is not a valid date'],
      [9, '"61" is not a valid minute'],
      [9, '"Mars/Base" is not a time zone'],
      [13, 'there is no connection "lak". Did you mean "lake"?'],
      [13, 'unknown key "delimeter". Did you mean "delimiter"?'],
      [15, 'cycle: a -> b -> a'],
      [16, 'a transform has no connection'],
      [16, 'parameter "nope" is not declared'],
      [18, 'there is no node "bb"'],
      [19, 'Did you mean "append"?'],
      [19, 'leaves its connection'],
      [21, 'Only one SELECT'],
    ];
    const found = error.message.split('\n').slice(1);
    expect(found).toHaveLength(expected.length);
    for (const [line, text] of expected) {
      expect(found.filter((each) => each.includes(`lakestep.yaml:${line}: `)).join('\n')).toContain(text);
    }
  });

  it.each([
    ['project: a\nproject: b\n', /lakestep\.yaml:2: Map keys must be unique/],
    ['connections: {}\n', /"project" is required/],
    ['project: a\npipeline: []\n', /:2: .*Did you mean "pipelines"/],
    ['- a\n', /expected object/],
    ['project: a\nstate: { connection: lake }\n', /:2: .*no connection "lake"/],
  ])('refuses %j', async (yaml, message) => {
    await expect(load(yaml)).rejects.toThrow(message);
  });
});

describe('variables and environments', () => {
  const yaml = `project: shop
connections:
  lake: { type: local, base_path: "\${DIR}/\${SUB:-lake}" }
environments:
  prod:
    production: true
    connections:
      lake:
        type: s3
        bucket: \${BUCKET}
        access_key_id: \${KEY_ID}
        secret_access_key: \${KEY}
`;

  it('fills variables from the process, then from .env, then from defaults', async () => {
    const files = { '.env': 'DIR=from-file\n' };
    expect((await load(yaml, {}, files)).plan.connections.lake).toEqual({
      type: 'local',
      base_path: 'from-file/lake',
    });
    expect((await load(yaml, { variables: { DIR: 'own' } }, files)).plan.connections.lake).toMatchObject({
      base_path: 'own/lake',
    });
  });

  it('replaces a connection whole, and keeps secrets out of the plan', async () => {
    const { plan } = await load(yaml, { env: 'prod', variables: { BUCKET: 'shop-lake', KEY: 'hunter2' } });
    expect(plan.production).toBe(true);
    expect(plan.connections.lake).toEqual({
      type: 's3',
      bucket: 'shop-lake',
      access_key_id: '${KEY_ID}',
      secret_access_key: '${KEY}',
    });
    expect(Object.isFrozen(plan.connections.lake)).toBe(true);
  });

  it('names a variable that is not set, and an environment that does not exist', async () => {
    await expect(load(yaml, { env: 'prod' })).rejects.toThrow(/1 error:\n.*:10: .*BUCKET is not set/);
    await expect(load(yaml, { env: 'prd', variables: { DIR: 'd' } })).rejects.toThrow(/Did you mean "prod"/);
  });
});

describe('parameters', () => {
  const clock = { time: new Date('2025-03-30T23:30:00Z'), timezone: 'Europe/Paris' };

  it('keep the digits that were typed', async () => {
    const { plan } = await load(`project: shop
pipelines:
  - pipeline: p
    params: { zip: 007, id: 31000000000000000007, rate: 1.10, text: "12", on: true }
    nodes: [{ name: a, transform: { sql: SELECT 1 } }]
`);
    expect(resolveParams(plan.pipelines[0].params, {}, clock)).toEqual({
      zip: { type: 'string', value: '007' },
      id: { type: 'number', value: '31000000000000000007' },
      rate: { type: 'number', value: '1.10' },
      text: { type: 'string', value: '12' },
      on: { type: 'boolean', value: 'true' },
    });
  });

  it("count days in the schedule's time zone", () => {
    const values = resolveParams(
      {
        a: { type: 'date', default: 'yesterday' },
        b: { type: 'date' },
        c: { type: 'timestamp', default: 'now - 2 hours' },
      },
      { b: 'today - 1 week' },
      clock,
    );
    expect(Object.values(values).map(({ value }) => value)).toEqual([
      '2025-03-30',
      '2025-03-24',
      '2025-03-30T21:30:00.000Z',
    ]);
  });

  it('refuse an unknown name, a missing value and a value of the wrong type', () => {
    const definitions = { day: { type: 'date' } } as const;
    expect(() => resolveParams(definitions, { dya: 'x' }, clock)).toThrow(/Did you mean "day"/);
    expect(() => resolveParams(definitions, {}, clock)).toThrow(/-p day=VALUE/);
    expect(() => resolveParams(definitions, { day: '31/12' }, clock)).toThrow(/not a valid date/);
  });

  it.each(['..', 'a/b', '*', ''])('cannot bend a path with %j', (value) => {
    expect(() => fillPath('in/{{x}}/a', { x: { type: 'string', value } })).toThrow(/one plain name/);
  });
});

it('parses cron ranges, steps and names', () => {
  expect(parseCron('*/20 9-10 * jan,JUL 5-7')).toEqual({
    minutes: [0, 20, 40],
    hours: [9, 10],
    days: undefined,
    months: [1, 7],
    weekdays: [0, 5, 6],
  });
});
