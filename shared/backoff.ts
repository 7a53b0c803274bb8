/** How the pauses between tries grow. */
export interface Backoff {
  /** The pause after the first try, in milliseconds. */
  first: number;
  /** Each pause is this many times as long as the one before. The default is 2. */
  factor?: number;
  /** No pause is longer than this. */
  cap?: number;
  /** Up to this share of a pause is cut at random, so that callers who failed together do not return together. */
  jitter?: number;
}

/**
 * The pause in milliseconds after try number `attempt`, which counts from 1. For example, `{ first: 100, cap: 300 }`
 * gives 100, 200, 300, 300. Without `jitter` it uses no random number, so a replayed orchestrator may call it.
 */
export function backoffMs({ first, factor = 2, cap = Infinity, jitter }: Backoff, attempt: number): number {
  const pause = Math.min(cap, first * factor ** (attempt - 1));
  return jitter ? pause * (1 - jitter * Math.random()) : pause;
}
