import { ConfigurationError, ReadError } from '../../errors.js';
import type { FileFormat, FormatCodec } from '../../formats/format.js';
import { type TypedScan, mergeFiles, neededColumns } from '../../formats/read/merge-files.js';
import { secretsIn } from '../../secrets/reference.js';
import type { ReadRequest, Session, Source } from '../connector.js';
import { fileSource } from '../files.js';
import { pluginOptions } from './connector.js';
import { loadPlugin, pluginContext, pluginError } from './context.js';
import type { FileFormatDefinition } from './file-definition.js';
import { drain, pluginSource, sourceColumns } from './source.js';

/** A plugin as a file format, so that globs, partition folders, uploads and streams of files all take it. */
export function pluginFormat(session: Session, name: string, reference: string, path?: string): FileFormat {
  const read: FormatCodec['read'] = async (request) => {
    const format = await loadPlugin<FileFormatDefinition>(session, reference, 'readFile');
    const { parallelism, ...context } = await pluginContext(session, name, { ...request, path });
    const columns = await sourceColumns(format, context, request.schema).catch((cause: unknown) => {
      throw pluginError(ReadError, `Format ${name}`, cause);
    });
    const intake = { name, columns, needed: neededColumns(columns, request), onReject: request.onReject };
    const scans: TypedScan[] = [];
    for (const [index, file] of request.files.entries()) {
      const feed = { place: file.uri, items: () => format.readFile({ ...file }, context) };
      const { relation } = await drain(session, [feed], {
        ...intake,
        parallelism,
        abort: new AbortController(),
      });
      if (relation) scans.push({ ...relation, indexes: [index], scan: `(${relation.sql})` });
    }
    return mergeFiles(scans, request);
  };
  return {
    name,
    extensions: [name],
    sniff: () => false,
    readOptions: pluginOptions,
    typed: false,
    load: async () => ({ read }),
  };
}

/** Validation runs none of a plugin's code, so only now does it show whether it is a file format or a source. */
async function sourceFor(
  session: Session,
  name: string,
  reference: string,
  request: ReadRequest,
): Promise<Source> {
  const { connection, path, uploads } = request;
  if (!('readFile' in Object(await session.plugins.load(reference)))) {
    if (connection === undefined) return pluginSource(name, reference);
    throw new ConfigurationError(
      `Plugin ${name} has no "readFile", so it cannot read from connection "${connection}". See defineFileFormat.`,
    );
  }
  if (uploads ?? path) return fileSource(pluginFormat(session, name, reference, path));
  throw new ConfigurationError(
    `Format ${name} reads files, so its read needs a "connection". With that and no "path", it reads the upload.`,
  );
}

export function pluginReader(name: string, reference: string): Source {
  return {
    async read(session, request) {
      const source = await sourceFor(session, name, reference, request);
      // A second read would put the same rows in quarantine again.
      const mayRepeat = (): boolean => request.onReject === undefined;
      return session.secrets.renewing(secretsIn(request.options), () => source.read(session, request), {
        mayRepeat,
      });
    },
  };
}
