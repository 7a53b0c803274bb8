// Lists what programs can depend on in a built checkout of lakestep, one line for each thing.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import ts from 'typescript';
import { ROOT, exec } from '../support/tools.mjs';
import { openShop } from './shop.mjs';

const distinct = (lines) => [...new Set(lines)].sort();

const printed = async (checkout, ...args) =>
  (await exec(process.execPath, [join(checkout, 'dist/cli.js'), ...args])).stdout;

/** Each export of each entry point, with the members of its type, of its arguments and of its result. */
function exportsOf(checkout) {
  const entries = Object.entries(JSON.parse(readFileSync(join(checkout, 'package.json'), 'utf8')).exports)
    .filter(([, { types }]) => types)
    .map(([name, { types }]) => [
      name,
      join(checkout, types.replace('dist/types/', '').replace('.d.ts', '.ts')),
    ]);
  const program = ts.createProgram(
    entries.map(([, file]) => file),
    { strict: true, module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2023, types: [] },
  );
  const checker = program.getTypeChecker();
  const isOurs = ({ declarations = [] }) =>
    declarations.some((each) => !each.getSourceFile().fileName.includes('node_modules'));

  function* describe(path, given, depth) {
    yield path;
    if (depth === 0) return;
    const awaited = checker.getAwaitedType(given) ?? given;
    for (const type of awaited.isUnion() ? awaited.types : [awaited]) {
      if (type.isStringLiteral()) yield `${path} = ${type.value}`;
      if (checker.isArrayType(type)) yield* describe(`${path}[]`, checker.getTypeArguments(type)[0], depth);
      for (const member of type.getProperties().filter(isOurs))
        yield* describe(`${path}.${member.name}`, checker.getTypeOfSymbol(member), depth - 1);
      for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
        for (const [at, parameter] of signature.parameters.entries())
          yield* describe(`${path}(${at})`, checker.getTypeOfSymbol(parameter), 1);
        yield* describe(`${path}()`, signature.getReturnType(), 1);
      }
    }
  }

  return distinct(
    entries.flatMap(([entry, file]) =>
      checker
        .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
        .flatMap((exported) => {
          const symbol =
            exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
          const isValue = symbol.flags & ts.SymbolFlags.Value;
          const type = isValue ? checker.getTypeOfSymbol(symbol) : checker.getDeclaredTypeOfSymbol(symbol);
          return [
            ...describe(`${join('lakestep', entry)} ${isValue ? '' : 'type '}${exported.name}`, type, 2),
          ];
        }),
    ),
  );
}

/** Each command, with its flags and whether they take a value. */
async function commandsOf(checkout, command = []) {
  const help = await printed(checkout, ...command, '--help');
  const section = (title) => help.split(/\n\n/).find((part) => part.startsWith(`${title}:`)) ?? '';
  const flags = [...section('Options').matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)( <)?/gm)].flatMap(
    ([, short, long, value]) => [short ?? [], long].flat().map((flag) => `${flag}${value ? ' VALUE' : ''}`),
  );
  const name = ['lakestep', ...command].join(' ');
  const lines = [name, ...flags.map((flag) => `${name} ${flag}`)];
  for (const [, inner] of section('Commands').matchAll(/^ {2}(?!help)([a-z]+)/gm))
    lines.push(...(await commandsOf(checkout, [...command, inner])));
  return distinct(lines);
}

/** Each key of the config and each of its fixed values, the options of each format included. */
async function configKeysOf(checkout) {
  const root = JSON.parse(await printed(checkout, 'validate', '--json-schema'));
  function* describe(path, schema) {
    if (typeof schema !== 'object') return;
    for (const value of schema.enum ?? ('const' in schema ? [schema.const] : [])) yield `${path} = ${value}`;
    for (const [key, inner] of Object.entries(schema.properties ?? {})) {
      yield `${path}.${key}`;
      yield* describe(`${path}.${key}`, inner);
    }
    yield* describe(`${path}.*`, schema.additionalProperties);
    yield* describe(`${path}[]`, schema.items);
    for (const branch of [schema.anyOf, schema.oneOf, schema.allOf].flatMap((each) => each ?? [])) {
      const { type, format } = (branch.if ?? branch).properties ?? {};
      const kind = type?.const ?? format?.const;
      if (kind) yield `${path}(${kind})`;
      yield* describe(kind ? `${path}(${kind})` : path, branch.then ?? branch);
    }
  }
  return distinct([...describe('', root)].map((line) => line.slice(1)));
}

const JSON_COMMANDS = [
  'validate',
  'plan',
  'run sales --upload landing/sales/1.csv',
  'backfill sales --dry-run',
  'backfill sales',
  'backfill customers',
  'backfill daily --from 2025-09-02',
  'run orders',
  'run interrupted --isolate',
  'stream run clicks',
  'stream status clicks',
  'stream stop clicks',
  'runs',
  'report',
  'models list',
  'models fetch totals fetched',
  'schema lake:sales',
  'copy lake:sales lake:copy',
  'copy landing/customers/2.csv lake:customers --mode upsert --keys id',
  'table set lake:sales -p owner=shop',
  'table optimize lake:sales',
  'table delete lake:sales --where id=3',
  'table restore lake:sales --version 1',
  'table detail lake:sales',
  'table history lake:sales',
  'table vacuum lake:sales',
  'init fresh',
  'doctor -c fresh/lakestep.yaml',
];

/** Each field that the commands above print with `--json`, and its type. */
async function jsonFieldsOf(checkout) {
  function* describe(path, value) {
    if (Array.isArray(value)) for (const item of value) yield* describe(`${path}[]`, item);
    else if (typeof value !== 'object' || value === null) yield `${path}: ${typeof value}`;
    else for (const [key, inner] of Object.entries(value)) yield* describe(`${path}.${key}`, inner);
  }
  const folder = mkdtempSync(join(tmpdir(), 'surface-'));
  try {
    const { json } = openShop(join(ROOT, 'test/release/project'), folder, checkout);
    const lines = [];
    for (const command of JSON_COMMANDS)
      lines.push(...describe(`${command} -> `, await json(command.split(' '))));
    return distinct(lines);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export const SURFACES = {
  exports: exportsOf,
  commands: commandsOf,
  'config-keys': configKeysOf,
  'json-fields': jsonFieldsOf,
};
