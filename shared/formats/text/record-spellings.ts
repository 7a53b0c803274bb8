import { type Column, type DataType, STRING, findColumn, isNumeric, isTemporal } from '../../schema/types.js';
import { Deferred, type Fields, type RecordValue, Spelt, changedLater, jsonText } from './record-value.js';
import type { RecordSource, RecordsRequest } from './records.js';
import type { SpellingOptions } from './spelling-options.js';
import { type Doubtful, type ValueScan, inferSpellings, stoppable } from './spellings.js';

function textOf(value: RecordValue): string | undefined {
  return typeof value === 'string'
    ? value
    : value instanceof Spelt && !value.isNumber
      ? value.text
      : undefined;
}

/** The way to a doubtful value: its position among them, or the ways through its fields by folded name. */
type Route = number | Map<string, Route>;

/** Replaces each doubtful value of a record with what `change` gives. */
function changeFields(
  record: Fields,
  routes: Map<string, Route>,
  change: (value: RecordValue, at: number) => RecordValue,
): void {
  const follow = (value: RecordValue, route: Route): RecordValue => {
    if (value instanceof Deferred) {
      // `change` sees each value now, though the result is not kept.
      follow(value.make(), route);
      return changedLater(value, (made) => follow(made, route));
    }
    if (Array.isArray(value)) return value.map((item) => follow(item, route));
    if (typeof route === 'number') return value === null ? value : change(value, route);
    if (value instanceof Map) changeFields(value, route, change);
    return value;
  };
  for (const [name, value] of record) {
    const route = routes.get(name.toLowerCase());
    if (route !== undefined) record.set(name, follow(value, route));
  }
}

/** The same records, with numbers and times in plain spelling. Below the top level, only an option respells. */
export async function respeltRecords(
  source: RecordSource,
  found: Column[],
  request: RecordsRequest,
  options: SpellingOptions,
): Promise<RecordSource | undefined> {
  const { decimalSeparator, dateFormat = options.timestampFormat } = options;
  const given = Boolean(decimalSeparator ?? dateFormat);
  const timesOnly = request.typedValues && !decimalSeparator;
  const isDoubtful = (type: DataType, wanted: DataType | undefined): boolean => {
    if (timesOnly && !given) return type === STRING && !request.schema && (!wanted || isTemporal(wanted));
    if (wanted) return isTemporal(wanted) || (isNumeric(wanted) && !timesOnly);
    return type === STRING || (isNumeric(type) ? decimalSeparator === ',' : isTemporal(type) && !!dateFormat);
  };
  const doubtful: Doubtful[] = [];
  const itemOf = (type: DataType): DataType => (given && type.kind === 'array' ? itemOf(type.element) : type);
  function routesOf(
    fields: readonly Column[],
    declared: readonly Column[],
    prefix: string,
  ): Map<string, Route> {
    const routes = new Map<string, Route>();
    for (const field of fields) {
      const [name, type, own] = [prefix + field.name, itemOf(field.type), findColumn(declared, field.name)];
      const [key, wanted] = [field.name.toLowerCase(), own && itemOf(own.type)];
      if (given && type.kind === 'struct')
        routes.set(key, routesOf(type.fields, wanted?.kind === 'struct' ? wanted.fields : [], `${name}.`));
      else if (isDoubtful(type, wanted)) routes.set(key, doubtful.push({ name, wanted, timesOnly }) - 1);
    }
    return routes;
  }
  const routes = routesOf(found, request.schema ?? request.hints ?? [], '');

  /** A value as evidence. One that would keep its column text rules out every spelling. */
  const evidence = (value: RecordValue, at: number): string => {
    const text = textOf(value);
    if (doubtful[at]?.wanted) return text ?? '';
    if (text === undefined) return jsonText(value).replace('.', decimalSeparator ?? '.');
    return timesOnly && !given && text.trim() === '' ? jsonText(text) : text;
  };
  const origin = { log: request.log, place: '' };
  const scan: ValueScan = (visit) =>
    stoppable((stop) =>
      source(
        (record, { file }) => {
          origin.place ||= file;
          changeFields(record, routes, (value, at) => (visit(at, evidence(value, at)) ? value : stop()));
        },
        request.onReject && ((): void => undefined),
      ),
    );
  const inferred = await inferSpellings(doubtful, scan, options, origin);
  if (inferred.size === 0) return undefined;
  const plain = (value: RecordValue, at: number): RecordValue => {
    const [text, spelling] = [textOf(value)?.trim(), inferred.get(doubtful[at]?.name ?? '')];
    if (text === '' && spelling?.profile) return null;
    const respelt = text && spelling?.read(text);
    return respelt ? new Spelt(respelt, false) : value;
  };
  return (visit, reject) =>
    source((record, position) => {
      changeFields(record, routes, plain);
      visit(record, position);
    }, reject);
}
