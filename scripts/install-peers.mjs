// Installs the larger peers ahead of the tests, which would otherwise each wait for their own.
import { tmpdir } from 'node:os';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { sparkEnvironment } from '../test/support/spark.mjs';
import { pythonBin } from '../test/support/tools.mjs';

await Promise.all([
  sparkEnvironment(mkdtempSync(join(tmpdir(), 'spark-'))),
  ...['delta-rs', 'formats', 'moto', 'databricks', 'ministack'].map(pythonBin),
]);
