/** "This object was stored", whichever cloud said so. */
export interface UploadEvent {
  /** The bucket or container, in the form of `StoreAddress`: `s3://bucket`. */
  container: string;
  key: string;
  /** Another reading of the key, where the platform does not say how it is encoded. */
  otherKey?: string;
  versionId?: string;
  etag?: string;
  checksum?: string;
}
