import { defineDataSource, defineTransform } from 'lakestep';

export const copy = defineTransform(async function* (batches) {
  yield* batches;
});

export const rates = defineDataSource({
  name: 'rates',
  schema: 'rate INT',
  reader: () => ({ read: () => [[2]] }),
});
