import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Folders, lowest first. A folder imports only from those before it. */
const LAYERS = [
  'shared/schema',
  'shared/secrets',
  'shared/storage',
  'shared/engine',
  'shared/sql',
  'shared/formats',
  'shared/delta',
  'shared/databases',
  'shared/databricks',
  'shared/catalogs',
  'shared/models',
  'shared/connectors',
  'shared/config',
  'shared/pipeline',
  'shared/streaming',
  'shared/library',
  'events',
  'functions',
  'infra',
  'cli',
];

function importsOnlyDownwards(files, above) {
  const folders = above.map((layer) => layer.replace('shared/', '')).join('|');
  const message = 'Imports point one way: see LAYERS in eslint.config.js.';
  const regex = `^(\\.\\.?\\/)+(shared\\/)?(${folders})\\/`;
  return {
    files,
    ignores: ['shared/index.ts'],
    rules: {
      'no-restricted-imports': ['error', { patterns: [{ regex, message }] }],
      'no-restricted-syntax': ['error', { selector: `ImportExpression[source.value=/${regex}/]`, message }],
    },
  };
}

export default tseslint.config(
  { ignores: ['dist', 'cdk.out', '.cache', '**/.lakestep'] },
  js.configs.recommended,
  tseslint.configs.strict,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }] },
  },
  {
    files: ['{shared,events,functions,infra,cli}/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
      '@typescript-eslint/return-await': ['error', 'error-handling-correctness-only'],
    },
  },
  importsOnlyDownwards(['shared/*.ts'], LAYERS),
  LAYERS.slice(0, -1).map((layer, at) => importsOnlyDownwards([`${layer}/**/*.ts`], LAYERS.slice(at + 1))),
);
