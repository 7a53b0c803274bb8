import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { structure } from './scripts/lint-rules.mjs';

const SOURCE = ['{shared,events,functions,infra,cli}/**/*.ts'];

/** Folders, and single files without their ending, lowest first. Each imports only from those before it. */
const LAYERS = [
  'shared',
  'shared/schema',
  'shared/secrets',
  'shared/storage',
  'shared/engine',
  'shared/sql',
  'shared/formats',
  'shared/writes',
  'shared/databases',
  'shared/databricks',
  'shared/models',
  'shared/catalogs',
  'shared/tables',
  'shared/tables/delta/log',
  'shared/tables/delta/read',
  'shared/tables/delta/write',
  'shared/tables/delta/maintain',
  'shared/tables/delta',
  'shared/tables/registry',
  'shared/connectors',
  'shared/config',
  'shared/pipeline/run',
  'shared/pipeline/uploads',
  'shared/pipeline/stage',
  'shared/pipeline/triggers',
  'shared/pipeline/files',
  'shared/streaming',
  'shared/library',
  'events',
  'functions',
  'infra',
  'cli',
];

/** The only files outside `shared/tables/delta` that may name Delta. All others ask a `TableFormat`. */
const NAME_DELTA = [
  'shared/tables/registry.ts',
  // Catalogs register a table by its format.
  'shared/catalogs/{glue-config,glue-table,unity-config}.ts',
  // The stream source, and its two registries.
  'shared/streaming/sources/{delta,registry}.ts',
  'shared/connectors/stream-formats.ts',
  // An example in the help.
  'cli/commands/table.ts',
  // Here the word is the name of an integer encoding.
  'shared/formats/orc/run-lengths.ts',
  'shared/engine/columnar/parquet-pages.ts',
  // Here it is part of Python's word for a duration.
  'shared/formats/binary/python-durations.ts',
];

export default tseslint.config(
  { ignores: ['dist', 'cdk.out', '.cache', '**/.lakestep'] },
  js.configs.recommended,
  tseslint.configs.strict,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }] },
  },
  {
    files: SOURCE,
    plugins: { structure },
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
      '@typescript-eslint/return-await': ['error', 'error-handling-correctness-only'],
    },
  },
  { files: SOURCE, ignores: ['shared/index.ts'], rules: { 'structure/layers': ['error', LAYERS] } },
  {
    files: SOURCE,
    ignores: ['shared/tables/delta/**', ...NAME_DELTA],
    rules: {
      'structure/no-name': [
        'error',
        'delta',
        'Only shared/tables/delta names Delta. Ask the TableFormat, or the traits of the target.',
      ],
    },
  },
);
