import { pluginOf, pluginOptions } from '../../connectors/plugins/connector.js';
import {
  STREAM_FORMATS,
  fileStreamOptions,
  splitFileOptions,
  streamFormat,
} from '../../connectors/stream-formats.js';
import { archiveOptions, splitArchiveOptions } from '../../formats/archives/options.js';
import { formatNamed } from '../../formats/registry.js';
import { optionProblems, parseOptions } from '../../options.js';
import { parseDdl } from '../../schema/ddl.js';
import type { PathReference } from '../../storage/stores.js';
import type { NodePlan } from '../plan.js';
import type { NodeConfig } from '../schema/project.js';
import { streamReadKeys } from '../schema/streaming.js';
import type { Findings } from './findings.js';
import type { Scope } from './scope.js';

type Read = NonNullable<NodeConfig['read']>;

/** Reports streaming keys on a read that is not a stream. */
export function refuseStreamKeys(read: Read, findings: Findings): void {
  for (const key of Object.keys(streamReadKeys).filter((each) => each !== 'stream' && each in read))
    findings.at(key).error(`"${key}" needs a streaming format: ${Object.keys(STREAM_FORMATS).join(', ')}.`);
}

async function checkFileOptions(read: Read, scope: Scope, findings: Findings): Promise<void> {
  const { own, format: rest } = splitFileOptions(read.options);
  const problems = optionProblems(fileStreamOptions, own);
  findings.add(problems);
  if (problems.length > 0) return;
  const name = parseOptions(fileStreamOptions, own, 'file_stream').file_format;
  if (name === undefined) {
    const { own: archive, format: others } = splitArchiveOptions(rest);
    findings.add(optionProblems(archiveOptions, archive));
    const [stray] = Object.keys(others);
    if (stray !== undefined)
      findings
        .at(stray)
        .error(`"${stray}" is no option of file_stream. If it is the files', give "file_format" too.`);
    return;
  }
  if (pluginOf(scope.plugins, name).plugin) return findings.add(optionProblems(pluginOptions, rest));
  const format = await findings.at('file_format').attempt(() => formatNamed(name.toLowerCase()));
  if (format) findings.add(optionProblems(format.readOptions, rest));
}

export async function checkStreamRead(
  read: Read,
  scope: Scope,
  findings: Findings,
  checkAddress: (address: PathReference) => Promise<void>,
): Promise<NodePlan['read']> {
  const { plugin } = pluginOf(scope.plugins, read.format);
  const name = plugin === undefined ? read.format?.toLowerCase() : read.format;
  const format = streamFormat(name);
  const refuse = (key: keyof Read, reason: string): void => {
    if (read[key] !== undefined) findings.at(key).error(reason);
  };
  if (!format && plugin === undefined)
    findings
      .at('stream')
      .error(`a stream's "format" is a plugin, or one of ${Object.keys(STREAM_FORMATS).join(', ')}.`);
  if (name === 'file_stream') await checkFileOptions(read, scope, findings.at('options'));
  else if (format) findings.at('options').add(optionProblems(format.options, read.options ?? {}));

  if (format?.storage) await checkAddress(read);
  else refuse('connection', `format ${name} takes its address from "options", not from a connection.`);
  if (format && !format.storage && name !== 'memory') refuse('path', `format ${name} has no "path".`);
  if (name === 'memory' && read.schema === undefined) findings.error('format memory needs a "schema".');
  if (name === 'memory' && (read.path === undefined) === (read.options?.rows === undefined))
    findings.error('format memory needs one of "path", the name of a memoryStream, and the option "rows".');
  refuse('catalog', 'a stream is read by its "path", not through a catalog.');
  refuse('optional', 'a stream waits for its rows, so it cannot be "optional".');

  if (format?.payload === undefined) {
    for (const key of ['parse_json', 'json_schema'] as const)
      refuse(key, `"${key}" is for messages: formats kafka, kinesis and socket.`);
  } else {
    refuse(
      'schema',
      `format ${name} has columns of its own. Describe its messages in "json_schema", with "parse_json: true".`,
    );
    if (read.parse_json && read.json_schema === undefined)
      findings
        .at('parse_json')
        .error('"parse_json" needs a "json_schema", such as "id BIGINT, at TIMESTAMP".');
    if (!read.parse_json) refuse('json_schema', '"json_schema" needs "parse_json: true".');
  }
  for (const key of ['schema', 'json_schema'] as const) {
    const ddl = read[key];
    if (ddl !== undefined) await findings.at(key).attempt(() => parseDdl(ddl));
  }
  return { ...read, format: name, plugin, stream: true, upload: false, pins: false };
}
