import { readFile, stat } from 'node:fs/promises';
import { identifier } from '../../engine/quote.js';
import { kept, project, type Relation } from '../../engine/relation.js';
import { ReadError } from '../../errors.js';
import { counted } from '../../message-text.js';
import { parseOptions } from '../../options.js';
import { type DataType, decimal, findColumn, MAX_PRECISION, STRING } from '../../schema/types.js';
import { ByteReader } from '../binary/byte-reader.js';
import { asMeant } from '../binary/meanings.js';
import { damaged, unheldSql } from '../binary/typed-files.js';
import { FILE_INDEX, type FormatRead, type SourceFile } from '../format.js';
import type { Hint } from '../guide.js';
import type { Fields, RecordValue } from '../records/record-value.js';
import { type RecordSource, recordsRelation } from '../records/records.js';
import { wantedType } from '../text/column-type.js';
import { pickleReadOptions } from './format.js';
import { requireModestSize } from './limits.js';
import { rowsOf } from './rows.js';
import { unpickle } from './unpickle.js';
import { Bytes, Converter, Duration, Exact } from './values.js';

const DEFAULT_RECORDS = 10_000;
const MOST_RECORDS = 1_000_000;

/** The records of a file, which may hold several pickles one after another. */
async function records(
  file: SourceFile,
  unheld: (name: string, reason: string) => void,
): Promise<Iterable<Fields>> {
  requireModestSize((await stat(file.path)).size);
  const input = new ByteReader(await readFile(file.path));
  const converter = new Converter(1_000_000 + input.bytes.length * 50);
  function* converted(): Iterable<Fields> {
    while (!input.done) {
      for (const row of rowsOf(unpickle(input))) yield converter.record(row, unheld);
    }
  }
  return converted();
}

/** The type that a Python value has of its own, where its text would suggest another. */
function ownType(value: RecordValue): DataType | undefined {
  if (value instanceof Bytes) return { kind: 'binary' };
  return value instanceof Exact ? decimal(MAX_PRECISION, 0) : typeof value === 'string' ? STRING : undefined;
}

/** The hints, and the types that the values have of their own. */
async function withOwnTypes(source: RecordSource, { hints = [], schema }: FormatRead): Promise<Hint[]> {
  if (schema) return hints;
  const own = new Map<string, DataType | undefined>();
  await source((record) => {
    for (const [name, value] of record) {
      const [type, known] = [ownType(value), own.get(name)];
      if (value !== null) own.set(name, own.has(name) && known?.kind !== type?.kind ? undefined : type);
    }
  });
  const typed = [...own].flatMap(([name, type]): Hint | [] => {
    if (type?.kind === 'binary') return { name, type, leeway: 'declared' };
    return type && !wantedType(findColumn(hints, name)) ? { name, type } : [];
  });
  return [...hints.filter(({ name }) => !findColumn(typed, name)), ...typed];
}

export async function read(request: FormatRead): Promise<Relation | undefined> {
  const { max_records: asked } = parseOptions(pickleReadOptions, request.options, 'pickle');
  const limit = asked < 0 ? DEFAULT_RECORDS : asked === 0 ? Infinity : Math.min(asked, MOST_RECORDS);
  if (asked === 0)
    request.log.warn('"max_records" is 0, so all records are read, however much memory that takes.');
  let cut = false;
  const unheld = new Map<string, { uri: string; reason: string }>();
  const durations = new Set<string>();
  const source: RecordSource = async (visit) => {
    let count = 0;
    for (const [index, file] of request.files.entries()) {
      let line = 0;
      const note = (name: string, reason: string): unknown =>
        unheld.set(name.toLowerCase(), { uri: file.uri, reason });
      try {
        for (const record of await records(file, note)) {
          for (const [name, value] of record)
            if (value instanceof Duration) durations.add(name.toLowerCase());
          if (++count <= limit) visit(record, { file: file.uri, index, line: ++line, unit: 'row' });
          else if (limit === asked) return void (cut = true);
          else
            throw new ReadError(
              `${file.uri} takes the read past ${counted(limit, 'record')}. Set "max_records": up to ${MOST_RECORDS}, or 0 for no limit.`,
              { code: 'LIMIT_EXCEEDED' },
            );
        }
      } catch (cause) {
        throw damaged(file, 'pickle', cause);
      }
    }
  };
  const relation = await recordsRelation(source, { ...request, hints: await withOwnTypes(source, request) });
  if (cut) request.log.warn(`Only the first ${counted(limit, 'record')} are read, as "max_records" asks.`);
  if (!relation || unheld.size + durations.size === 0) return relation;
  const columns = relation.columns.map((column) => {
    const fault = unheld.get(column.name.toLowerCase());
    const meanings = durations.has(column.name.toLowerCase())
      ? [{ kind: 'duration', nanoseconds: 1, unit: 1 } as const]
      : [];
    if (!fault)
      return asMeant(column, identifier(column.name), meanings, request.files[0]?.uri ?? '', request.units);
    // A column without a type would be taken for NULLs, and never be computed.
    const typed = column.type.kind === 'void' ? { ...column, type: STRING } : column;
    return { ...typed, sql: unheldSql(typed, fault.uri, fault.reason) };
  });
  const { sql, columns: all } = project(relation, [
    ...columns,
    kept({ name: FILE_INDEX, type: { kind: 'integer' } }),
  ]);
  return { ...relation, sql, columns: all.slice(0, -1) };
}
