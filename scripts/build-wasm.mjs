// Compiles lanes.wat into lanes-wasm.ts. The result is committed, because users' bundles are made from the source.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import loadWabt from 'wabt';

const FOLDER = new URL('../shared/formats/csv/skim/', import.meta.url);

/** The compiled module, in base64. */
export async function compileLanes() {
  const source = readFileSync(new URL('lanes.wat', FOLDER), 'utf8');
  const module = (await loadWabt()).parseWat('lanes.wat', source, { simd: true });
  module.validate();
  return Buffer.from(module.toBinary({}).buffer).toString('base64');
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  writeFileSync(
    new URL('lanes-wasm.ts', FOLDER),
    `// Made from lanes.wat by scripts/build-wasm.mjs. Do not edit.\nexport const LANES_WASM =\n  '${await compileLanes()}';\n`,
  );
