/** Gives some content to `write`, a piece at a time. */
export type Content = (write: (piece: Uint8Array) => void) => Promise<void>;

/** A regular file in an archive. Its content can be taken until the next member is asked for. */
export interface Member {
  /** As the archive has it. It is a label, and never a path on disk. */
  name: string;
  content: Content;
}

/** A member that is whole, but is stored in a way that cannot be read. The message says how, and what to do. */
export class UnreadableMember extends Error {}
