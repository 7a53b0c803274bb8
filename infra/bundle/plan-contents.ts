// What a plan asks of a bundle: users' code, SDKs and drivers.
import type { Plan } from '../../shared/config/plan.js';
import { isMapping } from '../../shared/options.js';
import { BUNDLED_DRIVERS, databaseReads } from './databases.js';

export interface Entry {
  path: string[];
  key: string;
  value: unknown;
}

/** Every key of a JSON value, at any depth. */
export function entriesOf(value: unknown, path: string[] = []): Entry[] {
  if (!isMapping(value)) return [];
  return Object.entries(value).flatMap(([key, item]) => {
    const own = [...path, key];
    return [{ path: own, key, value: item }, ...entriesOf(item, own)];
  });
}

/** Each `file#export` that the plan names. */
export function codeReferences(plan: Plan): string[] {
  const steps = plan.pipelines.flatMap(({ nodes }) => nodes.flatMap((node) => node.steps));
  const functions = steps.flatMap((step) => ('function' in step ? step.function : []));
  return [...new Set([...functions, ...Object.values(plan.plugins ?? {})])].sort();
}

/**
 * Packages that only some plans need, each with the words that call for it: a `type`, `provider` or
 * `format`, or the scheme of an address. A package that is not listed is always bundled.
 */
const OPTIONAL: [packages: RegExp, words: RegExp][] = [
  [/^@aws-sdk\/(client-s3|lib-storage)$/, /^s3[an]?$/],
  [/^@aws-sdk\/client-glue$/, /^glue$/],
  [/^@aws-sdk\/client-secrets-manager$/, /^aws_secrets_manager$/],
  [/^@aws-sdk\/client-ssm$/, /^aws_ssm$/],
  [/^@aws-sdk\/client-kinesis$/, /^kinesis$/],
  [/^@azure\/(storage-|identity$|keyvault-)/, /^(azure|abfs|wasb|az$)/],
  [/^(@google-cloud\/(storage|secret-manager)|google-auth-library)$/, /^(gcs|gs$|gcp|google)/],
  [/kafka/, /^kafka$/],
];

/** Tools of the command line. A deployment has a compiled plan and compiled code. */
const BUILD_TIME = ['esbuild', 'dotenv'];

/** A test for whether lakestep's own code can reach a package while it runs this plan. */
export function packageFilter(plan: Plan): (name: string) => boolean {
  const words = entriesOf(plan).flatMap(({ key, value }) => {
    if (typeof value !== 'string') return [];
    const word = /^(type|provider|format)$/.test(key) ? value : /^(\w+):/.exec(value)?.[1];
    return word?.toLowerCase() ?? [];
  });
  const drivers = databaseReads(plan).flatMap((read) => read.drivers);
  return (name) =>
    !BUILD_TIME.includes(name) &&
    (drivers.includes(name) || !BUNDLED_DRIVERS.includes(name)) &&
    OPTIONAL.every(([packages, calls]) => !packages.test(name) || words.some((word) => calls.test(word)));
}
