import { type Column, STRING, findColumn, isNumeric, isTemporal } from '../../schema/types.js';
import { type RecordValue, Spelt } from './record-value.js';
import type { RecordSource, RecordsRequest } from './records.js';
import type { SpellingOptions } from './spelling-options.js';
import { type Doubtful, type ValueScan, settleSpellings, stoppable } from './spellings.js';

function textOf(value: RecordValue | undefined): string | undefined {
  return typeof value === 'string'
    ? value
    : value instanceof Spelt && !value.isNumber
      ? value.text
      : undefined;
}

/** The same records, with the numbers and times of their top-level fields in plain spelling. */
export async function respeltRecords(
  source: RecordSource,
  found: Column[],
  request: RecordsRequest,
  options: SpellingOptions,
): Promise<RecordSource | undefined> {
  const doubtful = found.flatMap(({ name, type }): Doubtful | [] => {
    const wanted = findColumn(request.schema ?? request.hints ?? [], name)?.type;
    const affected =
      (isNumeric(type) && options.decimalSeparator === ',') ||
      (isTemporal(type) && Boolean(options.dateFormat ?? options.timestampFormat));
    if (request.typedValues && !Object.values(options).some(Boolean))
      return type === STRING && !request.schema && (!wanted || isTemporal(wanted))
        ? { name, timesOnly: true }
        : [];
    return (wanted ? isNumeric(wanted) || isTemporal(wanted) : type === STRING || affected)
      ? { name, wanted }
      : [];
  });
  const positions = new Map(doubtful.map(({ name }, at) => [name.toLowerCase(), at]));
  const place = { log: request.log, place: '' };
  const scan: ValueScan = (visit) =>
    stoppable((stop) =>
      source(
        (record, { file }) => {
          place.place ||= file;
          for (const [name, value] of record) {
            const [at, text] = [positions.get(name.toLowerCase()), textOf(value)];
            if (at !== undefined && text !== undefined && !visit(at, text)) stop();
          }
        },
        request.onReject && ((): void => undefined),
      ),
    );
  const settled = await settleSpellings(doubtful, scan, options, place);
  if (settled.size === 0) return undefined;
  return (visit, reject) =>
    source((record, position) => {
      for (const [name, value] of record) {
        const text = textOf(value)?.trim();
        const plain =
          text && settled.get(doubtful[positions.get(name.toLowerCase()) ?? -1]?.name ?? '')?.read(text);
        if (plain) record.set(name, new Spelt(plain, false));
      }
      visit(record, position);
    }, reject);
}
