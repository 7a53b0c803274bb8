import { UnsupportedFormatError } from '../errors.js';
import { type Column, someScalar } from '../schema/types.js';
import type { Metadata, Protocol } from './actions.js';

const READ = ['timestampNtz', 'vacuumProtocolCheck'];
const WRITE = [...READ, 'appendOnly'];

/** The features that writer versions 2 to 6 imply, and how to see that a table uses one. */
const LEGACY: Record<string, RegExp> = {
  invariants: /"delta\.invariants"/,
  checkConstraints: /"delta\.constraints\./,
  changeDataFeed: /"delta\.enableChangeDataFeed":"true"/,
  generatedColumns: /"delta\.generationExpression"/,
  columnMapping: /"delta\.columnMapping\.mode":"(name|id)"/,
  identityColumns: /"delta\.identity\./,
};

/** Refuses, by name, each feature of a table that we would get wrong. */
export function requireSupport(
  uri: string,
  protocol: Protocol,
  metadata: Metadata,
  use: 'read' | 'write',
): void {
  const described = metadata.schemaString + JSON.stringify(metadata.configuration);
  const inUse = Object.keys(LEGACY).filter((name) => LEGACY[name]?.test(described));
  const listed = (use === 'read' ? protocol.readerFeatures : protocol.writerFeatures) ?? [];
  const refused = [
    ...(protocol.minReaderVersion > 3 ? [`reader version ${protocol.minReaderVersion}`] : []),
    ...(use === 'write' && protocol.minWriterVersion > 7
      ? [`writer version ${protocol.minWriterVersion}`]
      : []),
    ...listed.filter((name) => !(name in LEGACY) && !(use === 'read' ? READ : WRITE).includes(name)),
    ...inUse.filter((name) => use === 'write' || name === 'columnMapping'),
  ];
  if (refused.length > 0) {
    throw new UnsupportedFormatError(
      `Cannot ${use} ${uri}: it uses ${refused.join(', ')}, which lakestep does not support.`,
      {
        code: 'DELTA_FEATURE_UNSUPPORTED',
      },
    );
  }
}

/** The lowest protocol that holds these columns. */
export function protocolFor(columns: readonly Column[]): Protocol {
  const has = (kind: string): boolean =>
    columns.some(({ type }) => someScalar(type, (scalar) => scalar.kind === kind));
  const features = [
    ...(has('timestamp_ntz') ? ['timestampNtz'] : []),
    ...(has('variant') ? ['variantType'] : []),
  ];
  if (features.length === 0) return { minReaderVersion: 1, minWriterVersion: 2 };
  return { minReaderVersion: 3, minWriterVersion: 7, readerFeatures: features, writerFeatures: features };
}
