/** A container in the form of `StoreAddress`. */
export function azureContainer(account: string, container: string): string {
  return `abfss://${container}@${account}.dfs.core.windows.net`;
}

const URI = /^(?:abfss?|wasbs?):\/\/([^/@]+)@([a-z0-9]+)\.(?:dfs|blob)\.core\.windows\.net(?:\/(.*))?$/s;

/** The parts of an address as Hadoop and Spark write it. */
export function parseAzureUri(uri: string): { account: string; container: string; key: string } | undefined {
  const [, container, account, key = ''] = URI.exec(uri) ?? [];
  return account === undefined || container === undefined ? undefined : { account, container, key };
}
