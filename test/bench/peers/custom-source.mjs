// Reads ROWS rows from a custom source that yields `arrow` batches or plain `rows`, and prints a sum over them.
import { Table, Utf8, makeVector, vectorFromArray } from 'apache-arrow';
import { defineDataSource, defineProject, read } from '../../../dist/index.js';

const [kind, total] = [process.argv[2], Number(process.argv[3])];
const SIZE = 50_000;
const rows = Array.from({ length: SIZE }, (_, at) => ({
  id: at,
  amount: at / 4,
  name: `customer-${at % 1000}`,
}));
const table = new Table({
  id: makeVector(BigInt64Array.from(rows, ({ id }) => BigInt(id))),
  amount: makeVector(Float64Array.from(rows, ({ amount }) => amount)),
  name: vectorFromArray(
    rows.map(({ name }) => name),
    new Utf8(),
  ),
});

const clock = {};
const source = defineDataSource({
  name: 'generated',
  schema: 'id BIGINT, amount DOUBLE, name STRING',
  reader: () => ({
    *read() {
      clock.start = performance.now();
      for (let done = 0; done < total; done += SIZE) yield* kind === 'arrow' ? [table] : rows;
    },
    close: () => void (clock.end = performance.now()),
  }),
});
const project = await defineProject({ project: 'bench', plugins: { generated: source } });
const sql = "SELECT concat_ws(' ', sum(id), sum(amount), sum(length(name))) AS sums FROM input";
const { sums } = (await read('generated', { project, format: 'generated', sql })).get(0);
const megabytes = (table.data[0].byteLength * total) / SIZE / 1e6;
console.log(JSON.stringify({ sums, intake: Math.round(megabytes / ((clock.end - clock.start) / 1000)) }));
