import type { Connector } from '../../connectors/connector.js';
import { connectorNamed } from '../../connectors/registry.js';
import type { Options } from '../../formats/format.js';
import { FILE_FORMATS, formatOfName } from '../../formats/registry.js';
import { type Problem, optionProblems } from '../../options.js';
import { TABLE_FORMATS } from '../../tables/registry.js';

/**
 * What is wrong with a read's options. Without a `format`, they are checked against the format that the extension
 * of `name` shows, or else against the format that they fit best.
 */
export function readOptionProblems(
  connector: Connector | undefined,
  name: string,
  options: Options = {},
): Problem[] {
  const under = ({ read }: Connector): Problem[] => (read ? optionProblems(read.options, options) : []);
  if (connector) return under(connector);
  const announced = formatOfName(name);
  const candidates = [...(announced ? [announced] : FILE_FORMATS), ...TABLE_FORMATS].map(({ name }) => name);
  // A table's folder may be named like a file, so a table format's options are accepted under any name.
  if (announced && Object.keys(options).length === 0) return under(connectorNamed(announced.name));
  const found = candidates.map((each) => under(connectorNamed(each)));
  return found.reduce((best, each) => (each.length < best.length ? each : best));
}
