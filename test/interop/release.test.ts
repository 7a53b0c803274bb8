import { describe, it } from 'vitest';
import { expectCloudUploadToStayLoaded } from '../release/open.js';
import { RELEASES } from '../release/shop.mjs';

describe.each(RELEASES)('what %s stored', (release) => {
  it.each(['s3', 'gcs'])('loads no upload from %s again', (cloud) =>
    expectCloudUploadToStayLoaded(release, cloud),
  );
});
