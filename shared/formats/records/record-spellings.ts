import { type Column, type DataType, isNested, isNumeric, isTemporal } from '../../schema/types.js';
import { type Hint, hintFinder, type Spellings } from '../guide.js';
import { wantedType } from '../text/column-type.js';
import { fieldsOf } from './key-names.js';
import { RecordSurvey } from './record-survey.js';
import {
  changedLater,
  Deferred,
  type Fields,
  jsonText,
  Misspelt,
  type RecordValue,
  Spelt,
} from './record-value.js';
import type { RecordSource, RecordsRequest } from './records.js';
import type { SpellingOptions } from '../text/spelling-options.js';
import {
  inferSpellings,
  isDoubtful,
  type SpeltColumn,
  stoppable,
  type ValueScan,
} from '../text/spellings.js';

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

export interface Respelt {
  /** The same records, with numbers and times in plain spelling. Absent if they have that already. */
  source?: RecordSource;
  /** The columns, in lower case, whose values can be read in several ways. */
  undecided: Set<string>;
  found: Spellings;
}

/** Below the top level, only an option respells. Without a `survey`, the columns are declared. */
export async function respeltRecords(
  source: RecordSource,
  { columns: found, survey }: { columns: Column[]; survey?: RecordSurvey },
  request: RecordsRequest,
  options: SpellingOptions,
): Promise<Respelt> {
  const { decimalSeparator, dateFormat = options.timestampFormat } = options;
  const { typedValues } = request;
  const given = Boolean(decimalSeparator ?? dateFormat);
  const timesOnly = typedValues && !decimalSeparator;
  const mayBeSpelt = (type: DataType, wanted: DataType | undefined): boolean => {
    if (timesOnly && !given) return wanted ? isTemporal(wanted) : type.kind === 'string';
    if (wanted) return isTemporal(wanted) || (isNumeric(wanted) && !timesOnly);
    return (
      type.kind === 'string' ||
      (isNumeric(type) ? decimalSeparator === ',' : isTemporal(type) && !!dateFormat)
    );
  };
  const paths = new Map<SpeltColumn, string[]>();
  const itemOf = (type: DataType): DataType => (given && type.kind === 'array' ? itemOf(type.element) : type);
  function collect(
    fields: readonly Column[],
    findHint: (name: string) => Hint | undefined,
    parent: string[],
  ): void {
    for (const field of fields) {
      const [path, type, hint] = [[...parent, field.name], itemOf(field.type), findHint(field.name)];
      const [own, shape] = [wantedType(hint), survey?.shapeAt(path)];
      const [wanted, profile] = [own && itemOf(own), shape?.profile(typedValues)];
      const column = { name: path.join('.'), wanted, remembered: hint?.spelling, timesOnly, profile };
      if (given && type.kind === 'struct')
        collect(type.fields, hintFinder({ hints: fieldsOf(wanted) }), path);
      else if (isNested(type) || (shape && !profile)) continue;
      else if (profile && !typedValues)
        paths.set({ ...column, isDoubtful: isDoubtful({ ...column, profile }, options, false) }, path);
      else if (
        mayBeSpelt(type, wanted) &&
        (given || (profile ? profile.isText : survey || !timesOnly || hint?.spelling))
      )
        paths.set({ ...column, isDoubtful: true }, path);
    }
  }
  collect(found, hintFinder(request), []);

  function routesTo(columns: readonly SpeltColumn[]): Map<string, Route> {
    const routes = new Map<string, Route>();
    columns.forEach((column, at) => {
      const path = (paths.get(column) ?? []).map((name) => name.toLowerCase());
      const inner = path.slice(0, -1).reduce((outer, name) => {
        const next = outer.get(name);
        if (next instanceof Map) return next;
        const made = new Map<string, Route>();
        outer.set(name, made);
        return made;
      }, routes);
      inner.set(path.at(-1) ?? '', at);
    });
    return routes;
  }

  /** A value as evidence. One that would keep its column text rules out every spelling. */
  const evidence = (value: RecordValue, column: SpeltColumn | undefined): string => {
    const text = textOf(value);
    if (column?.wanted) return text ?? '';
    if (text === undefined) return jsonText(value).replace('.', decimalSeparator ?? '.');
    return timesOnly && !given && text.trim() === '' ? jsonText(text) : text;
  };
  const origin = { log: request.log, place: survey?.firstFile ?? '' };
  const scan: ValueScan = (columns, visit) => {
    const routes = routesTo(columns);
    return stoppable((stop) =>
      source(
        (record, { file }) => {
          origin.place ||= file;
          changeFields(record, routes, (value, at) =>
            visit(at, evidence(value, columns[at])) ? value : stop(),
          );
        },
        request.onReject && ((): void => undefined),
      ),
    );
  };
  const { byName, found: spellings } = await inferSpellings([...paths.keys()], scan, options, origin);
  const respelt = [...paths.keys()].filter(({ name }) => byName.has(name));
  const undecided = new Set(
    respelt.flatMap(({ name }) => (byName.get(name)?.profile ? [] : name.toLowerCase())),
  );
  const routes = routesTo(respelt.filter(({ name, wanted }) => wanted ?? byName.get(name)?.profile));
  const plain = (value: RecordValue, at: number): RecordValue => {
    const [typed, spelling] = [textOf(value), byName.get(respelt[at]?.name ?? '')];
    if (typed === undefined || !spelling) return value;
    const text = typed.trim();
    if (text === '') return null;
    const read = spelling.read(text);
    if (read === undefined) return new Misspelt(typed, spelling.doubtOf?.(text));
    return new Spelt(read, false, ({ kind }) => (kind === 'string' ? typed : undefined));
  };
  const changed: RecordSource = (visit, reject) =>
    source((record, position) => {
      changeFields(record, routes, plain);
      visit(record, position);
    }, reject);
  return { source: routes.size > 0 ? changed : undefined, undecided, found: spellings };
}
