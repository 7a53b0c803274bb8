import { existsSync } from 'node:fs';
import { resolve } from 'node:path';

/** A path in the public test files. Without them a test fails; it is never skipped. */
export function corpus(...parts: string[]) {
  const root = process.env.LAKESTEP_CORPUS;
  if (!root || !existsSync(root)) throw new Error('Set LAKESTEP_CORPUS to the folder of public test files.');
  return resolve(root, ...parts);
}
