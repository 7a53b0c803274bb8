const cleanUps = new Set<() => Promise<unknown>>();

/** Runs `work`. If the process is interrupted meanwhile, `cleanUp` runs before it exits. */
export async function whileInterruptible<T>(
  cleanUp: () => Promise<unknown>,
  work: () => Promise<T>,
): Promise<T> {
  cleanUps.add(cleanUp);
  try {
    return await work();
  } finally {
    cleanUps.delete(cleanUp);
  }
}

/** Stops whatever this process has started elsewhere. The command line calls it on Ctrl-C. */
export async function runCleanUps(): Promise<void> {
  await Promise.allSettled([...cleanUps].map((cleanUp) => cleanUp()));
}
