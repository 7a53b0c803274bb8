import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { structure } from './scripts/lint-rules.mjs';

const SOURCE = ['{shared,events,functions,infra,cli}/**/*.ts'];

/** Folders, lowest first. A folder imports only from those before it. */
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
  'shared/tables/delta/log',
  'shared/tables/delta/read',
  'shared/tables/delta/write',
  'shared/tables/delta/maintain',
  'shared/tables',
  'shared/connectors',
  'shared/config',
  'shared/pipeline/run',
  'shared/pipeline/uploads',
  'shared/pipeline/stage',
  'shared/pipeline/triggers',
  'shared/streaming',
  'shared/library',
  'events',
  'functions',
  'infra',
  'cli',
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
);
