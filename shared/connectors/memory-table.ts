import { randomUUID } from 'node:crypto';
import { recordOf } from '../formats/records/js-value.js';
import { jsonText } from '../formats/records/record-value.js';

export interface MemoryTable {
  /** Changes whenever rows are taken away, and so tells a reader to start over. */
  id: string;
  /** One JSON object a row, every number exact. */
  lines: string[];
  /** The latest version of each load id that has been written. */
  loads: Map<string, number>;
}

const tables = new Map<string, MemoryTable>();

export function memoryTable(name: string): MemoryTable {
  const table = tables.get(name) ?? { id: randomUUID(), lines: [], loads: new Map() };
  tables.set(name, table);
  return table;
}

export function clearTable(table: MemoryTable): void {
  table.id = randomUUID();
  table.lines = [];
}

export function jsonLine(row: object): string {
  return jsonText(recordOf(row, []));
}

/** Rows in this process that format `memory` reads and writes. */
export interface MemoryStream {
  add(rows: readonly Readonly<Record<string, unknown>>[]): void;
  /** The rows as parsed JSON. A number that JavaScript cannot hold exactly is text. */
  rows(): Record<string, unknown>[];
  clear(): void;
}

function exactNumbers(line: string): string {
  return line.replace(/"(?:[^"\\]|\\.)*"|(-?[\d.]+(?:[eE][+-]?\d+)?)/g, (token, number?: string) => {
    const digits = (text: string): string => text.replace(/[eE].*|\D/g, '').replace(/^0+|0+$/g, '');
    return number === undefined || digits(number) === digits(String(Number(number))) ? token : `"${token}"`;
  });
}

/**
 * The rows that a read or write of format `memory` means by this `path`. For tests.
 *
 * @example
 * memoryStream('clicks').add([{ page: 'home' }]);
 * await (await startStream(project, 'count_clicks')).done;
 * console.log(memoryStream('counts').rows());
 */
export function memoryStream(name: string): MemoryStream {
  const table = memoryTable(name);
  return {
    add: (rows) => void (table.lines = table.lines.concat(rows.map(jsonLine))),
    rows: () => table.lines.map((line) => JSON.parse(exactNumbers(line))),
    clear: () => clearTable(table),
  };
}
