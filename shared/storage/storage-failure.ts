import { LakestepError, ReadError, WriteError } from '../errors.js';

export type StorageVerb = 'read' | 'list' | 'write' | 'delete';

export interface StorageFault {
  reason: string;
  /** Undefined when no answer came. */
  status: number | undefined;
  /** The client could not sign in. */
  signedOut?: boolean;
  cause: unknown;
}

/** A cloud store's error in terms that are the same for every provider. */
export function storageFailure(verb: StorageVerb, uri: string, fault: StorageFault): LakestepError {
  const { reason, status, signedOut = false, cause } = fault;
  if (cause instanceof LakestepError) return cause;
  const denied = signedOut || status === 401 || status === 403;
  const Failure = verb === 'read' || verb === 'list' ? ReadError : WriteError;
  return new Failure(`Cannot ${verb} ${uri}: ${reason}`, {
    code: denied ? 'ACCESS_DENIED' : 'STORAGE_FAILED',
    retryable: !denied && (status === undefined || status >= 500 || [408, 409, 429].includes(status)),
    cause,
    context: { file: uri, status: signedOut ? 401 : status },
  });
}
