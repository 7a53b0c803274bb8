import { defineConfig } from 'vitest/config';

/** Keeps every cloud SDK and tool away from metadata addresses, telemetry and update checks. */
const env = {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_ACCESS_KEY_ID: 'test-key-id',
  AWS_SECRET_ACCESS_KEY: 'test-secret-key',
  AWS_REGION: 'us-east-1',
  METADATA_SERVER_DETECTION: 'none',
  CDK_DISABLE_CLI_TELEMETRY: 'true',
  CDK_DISABLE_VERSION_CHECK: 'true',
  NO_PROXY: '127.0.0.1,localhost',
  LAKESTEP_LOG: 'silent',
};

/** As in the bundle, a Python file is imported as its text. */
const pythonAsText = {
  name: 'python-as-text',
  transform: (code, id) => (id.endsWith('.py') ? `export default ${JSON.stringify(code)};` : undefined),
};

/** These need only Node, but run with the interop tier to keep `npm test` under four minutes. */
const SLOW = [
  'test/infra/bundle.test.ts',
  'test/shared/ledger/model.test.ts',
  'test/shared/scale.test.ts',
  'test/functions/azure/azurite.test.ts',
  'test/release/surface.test.ts',
  'test/shared/formats/archives.test.ts',
  'test/shared/ledger/order.test.ts',
  'test/shared/ledger/records.test.ts',
  'test/shared/ledger/streams.test.ts',
  'test/shared/delta/model.test.ts',
  'test/shared/drift/cuts.test.ts',
  'test/shared/drift/policies.test.ts',
];

const tier = (name, options) => ({
  plugins: [pythonAsText],
  test: { name, env, hookTimeout: 600_000, ...options },
});

export default defineConfig({
  test: {
    globalSetup: ['test/support/build.ts'],
    maxWorkers: 2,
    projects: [
      tier('unit', {
        include: ['test/**/*.test.ts'],
        exclude: ['test/interop/**', 'test/conformance/**', ...SLOW],
        testTimeout: 90_000,
      }),
      tier('conformance', { include: ['test/conformance/**/*.test.ts'], testTimeout: 120_000 }),
      tier('interop', { include: ['test/interop/**/*.test.ts', ...SLOW], testTimeout: 600_000 }),
    ],
  },
});
