import { keys, text } from '../../options.js';
import { tableOptions } from '../csv/format.js';
import type { FileFormat } from '../format.js';

export const xlsxReadOptions = keys({
  /** A sheet's name, or its position counted from 1. By default the first that is visible. */
  sheet: text.optional(),
  ...tableOptions,
});

export const xlsx: FileFormat = {
  name: 'xlsx',
  extensions: ['xlsx', 'xlsm'],
  // An old or encrypted workbook is claimed too, so that it gets a message of its own.
  sniff: (head) =>
    head.toString('hex', 0, 4) === 'd0cf11e0' ||
    /^PK[^]*(\[Content_Types]|xl\/|docProps\/|_rels\/)/.test(head.toString('latin1')),
  readOptions: xlsxReadOptions,
  typed: false,
  load: () => import('./read.js'),
};
