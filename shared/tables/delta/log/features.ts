import { UnsupportedFormatError } from '../../../errors.js';
import { allFields } from '../../../schema/fields.js';
import { type Column, someScalar } from '../../../schema/types.js';
import { type Location, uriOf } from '../../../storage/object-store.js';
import type { Metadata, Protocol } from './actions.js';
import { isEnabled } from './properties.js';

interface Content {
  metadata: Metadata;
  columns: Column[];
}

export interface Feature {
  /** Whether readers must know it too. */
  reader?: true;
  /** The writer version below 7 that implies it. */
  since?: number;
  /** What we cannot do while the feature is in use. Each kind of access also rules out the later kinds. */
  refuses?: 'read' | 'write' | 'rewrite';
  /** Whether a table's metadata needs it. Without this, it is in use whenever the protocol lists it. */
  used?(content: Content): boolean;
}

const property =
  (name: string) =>
  ({ metadata }: Content): boolean =>
    isEnabled(metadata, name);
const fieldKey =
  (prefix: string) =>
  ({ columns }: Content): boolean =>
    allFields(columns).some(({ metadata = {} }) =>
      Object.keys(metadata).some((key) => key.startsWith(prefix)),
    );
const scalar =
  (kind: string) =>
  ({ columns }: Content): boolean =>
    columns.some(({ type }) => someScalar(type, (each) => each.kind === kind));

/** Every table feature that we know. Any other is refused. `docs/delta.md` is checked against this. */
export const FEATURES: Readonly<Record<string, Feature>> = {
  appendOnly: { since: 2, used: property('delta.appendOnly') },
  invariants: {
    since: 2,
    used: (content) =>
      fieldKey('delta.invariants')(content) ||
      allFields(content.columns).some((field) => field.nullable === false),
  },
  checkConstraints: {
    since: 3,
    used: ({ metadata }) =>
      Object.keys(metadata.configuration).some((key) => key.startsWith('delta.constraints.')),
  },
  changeDataFeed: { since: 4, used: property('delta.enableChangeDataFeed') },
  generatedColumns: { since: 4, used: fieldKey('delta.generationExpression') },
  columnMapping: {
    reader: true,
    since: 5,
    used: ({ metadata }) => /^(name|id)$/i.test(metadata.configuration['delta.columnMapping.mode'] ?? ''),
  },
  identityColumns: { since: 6, refuses: 'write', used: fieldKey('delta.identity.') },
  allowColumnDefaults: {},
  deletionVectors: { reader: true, used: property('delta.enableDeletionVectors') },
  timestampNtz: { reader: true, used: scalar('timestamp_ntz') },
  typeWidening: { reader: true, used: property('delta.enableTypeWidening') },
  // The engine reads a variant that holds JSON null as SQL NULL, so copying a row could change it.
  variantType: { reader: true, refuses: 'rewrite', used: scalar('variant') },
  variantShredding: { reader: true },
  v2Checkpoint: { reader: true },
  vacuumProtocolCheck: { reader: true },
  checkpointProtection: {},
  domainMetadata: {},
  clustering: {},
  rowTracking: {},
  inCommitTimestamp: { used: property('delta.enableInCommitTimestamps') },
  icebergCompatV1: { refuses: 'write', used: property('delta.enableIcebergCompatV1') },
  icebergCompatV2: { refuses: 'write', used: property('delta.enableIcebergCompatV2') },
  catalogManaged: { reader: true, refuses: 'read' },
};

const PREVIEWS = ['typeWidening', 'variantType', 'variantShredding'].map((name) => `${name}-preview`);

function stableName(name: string): string {
  return PREVIEWS.includes(name) ? name.replace('-preview', '') : name;
}

function featureNamed(name: string): Feature | undefined {
  return Object.hasOwn(FEATURES, stableName(name)) ? FEATURES[stableName(name)] : undefined;
}

/** The features that a protocol lists, or that its writer version implies. */
export function featuresOf({
  minWriterVersion,
  readerFeatures = [],
  writerFeatures = [],
}: Protocol): string[] {
  if (minWriterVersion >= 7) return [...new Set([...writerFeatures, ...readerFeatures])];
  return Object.keys(FEATURES).filter((name) => (FEATURES[name]?.since ?? 7) <= minWriterVersion);
}

export function supports(protocol: Protocol, name: string): boolean {
  return featuresOf(protocol).some((each) => stableName(each) === name);
}

const USES = ['read', 'write', 'rewrite'] as const;

/** Refuses, by name, each feature of a table that we would get wrong. To `rewrite` is to copy rows to new files. */
export function requireSupport(
  { table, protocol, metadata, columns }: { table: Location; protocol: Protocol } & Partial<Content>,
  use: (typeof USES)[number],
): void {
  const { minReaderVersion, minWriterVersion, readerFeatures = [] } = protocol;
  const isRefused = (name: string): boolean => {
    const feature = featureNamed(name);
    if (!feature?.refuses) return !feature;
    const inUse = metadata && columns && feature.used ? feature.used({ metadata, columns }) : true;
    return inUse && USES.indexOf(feature.refuses) <= USES.indexOf(use);
  };
  const refused = [
    ...(minReaderVersion > 3 ? [`reader version ${minReaderVersion}`] : []),
    ...(use !== 'read' && minWriterVersion > 7 ? [`writer version ${minWriterVersion}`] : []),
    ...(use === 'read' ? readerFeatures : featuresOf(protocol)).filter(isRefused),
  ];
  if (refused.length === 0) return;
  const verb = { read: 'read', write: 'write', rewrite: 'rewrite the rows of' }[use];
  throw new UnsupportedFormatError(
    `Cannot ${verb} ${uriOf(table)}: it uses ${refused.join(', ')}, for which lakestep does not support that. Use "engine: databricks".`,
    { code: 'DELTA_FEATURE_UNSUPPORTED' },
  );
}

/** The lowest protocol that serves a table's metadata and keeps all that `current` has. */
export function protocolFor(content: Content, current?: Protocol): Protocol {
  const base = current ?? { minReaderVersion: 1, minWriterVersion: 2 };
  const needed = Object.keys(FEATURES).filter((name) => FEATURES[name]?.used?.(content));
  const added = needed.filter((name) => !supports(base, name));
  if (added.length === 0) return base;
  const minWriterVersion = Math.max(
    base.minWriterVersion,
    ...added.map((name) => FEATURES[name]?.since ?? 7),
  );
  if (minWriterVersion < 7)
    return { minReaderVersion: minWriterVersion >= 5 ? 2 : base.minReaderVersion, minWriterVersion };
  const writerFeatures = [...new Set([...featuresOf(base), ...added])];
  const readerFeatures = writerFeatures.filter((name) => featureNamed(name)?.reader);
  if (readerFeatures.length === 0)
    return { minReaderVersion: base.minReaderVersion, minWriterVersion, writerFeatures };
  return { minReaderVersion: 3, minWriterVersion, readerFeatures, writerFeatures };
}
