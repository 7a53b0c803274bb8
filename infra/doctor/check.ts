import { type LakestepError, toLakestepError } from '../../shared/errors.js';
import type { Runtime } from '../../shared/pipeline/run/runtime.js';
import type { ProviderReference } from '../../shared/secrets/reference.js';
import type { Shell } from '../shell.js';
import type { Access } from '../usage.js';

/** The outcome of one thing that was tried. */
export interface Finding {
  /** Such as `identity`, `secret`, `list` or `conditional write`. */
  check: string;
  status: 'ok' | 'failed' | 'skipped';
  detail: string;
  /** The command that puts it right. */
  fix?: string;
}

export interface CheckContext {
  runtime: Runtime;
  /** The connection's name. */
  name: string;
  /** `read` for a store that pipelines use and never write to. */
  access: Access;
}

/** Tries a connection whose secrets are known to be there. It changes nothing that lasts. */
export type ConnectionCheck<Config> = (config: Config, context: CheckContext) => Promise<Finding[]>;

export type Remedy = (error: LakestepError) => Shell | undefined;

/** Tries a provider's secret by calling `fetch`. `account` is the storage account whose key it is. */
export type SecretCheck = (
  reference: ProviderReference,
  context: { runtime: Runtime; fetch: (remedy?: Remedy) => Promise<Finding>; account?: string },
) => Promise<Finding[]>;

/** Runs `work`, which says what it found or throws. */
export async function attempt(check: string, work: () => Promise<string>, remedy?: Remedy): Promise<Finding> {
  try {
    return { check, status: 'ok', detail: await work() };
  } catch (thrown) {
    const error = toLakestepError(thrown);
    return { check, status: 'failed', detail: error.message, fix: remedy?.(error)?.toString() };
  }
}

/** Who a cloud takes this process for. `principal` is what a grant names, and is missing when that is not known. */
export interface Identity<Principal> {
  finding: Finding;
  principal?: Principal;
}

export async function identify<Principal>(
  ask: () => Promise<{ name: string; principal: Principal }>,
  signIn: Shell,
): Promise<Identity<Principal>> {
  let principal: Principal | undefined;
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(reject, 30_000, new Error('The sign-in gave no answer within 30 s.'));
  });
  const work = async (): Promise<string> => {
    const found = await Promise.race([ask(), late]).finally(() => clearTimeout(timer));
    principal = found.principal;
    return found.name;
  };
  return { finding: await attempt('identity', work, () => signIn), principal };
}
