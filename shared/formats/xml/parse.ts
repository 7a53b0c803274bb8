import { SaxesParser } from 'saxes';
import { malformed } from '../malformed.js';
import { MAX_NESTED_RECORD_BYTES } from '../records/record-limits.js';

const MAX_DEPTH = 100;

export interface XmlVisitor {
  open(name: string, attributes: Record<string, string>, line: number): void;
  text?(text: string): void;
  close?(name: string): void;
}

export const localName = (name: string): string => name.slice(name.indexOf(':') + 1);

/** Streams XML to a visitor. A DTD is skipped, so nothing is fetched and no entity of its own is expanded. */
export async function parseXml(
  chunks: AsyncIterable<string>,
  uri: string,
  visitor: XmlVisitor,
): Promise<void> {
  const parser = new SaxesParser();
  let [depth, sinceTag, skipped, started] = [0, 0, 0, false];
  const fail = (reason: string): Error => malformed(uri, parser.line + skipped, reason);
  parser.on('error', ({ message }) => {
    const reason = message.replace(/^\d+:\d+: /, '');
    const advice = reason.includes('entity')
      ? ' Write "&" as &amp; and other characters as they are: entities from a DTD are not expanded.'
      : ` Fix it near character ${parser.column}, or have the file sent again if it is cut off.`;
    throw fail(`the XML is not valid: ${reason.replace(/\.?$/, '.')}${advice}`);
  });
  parser.on('opentag', ({ name, attributes }) => {
    if (++depth > MAX_DEPTH)
      throw fail(`elements are nested deeper than ${MAX_DEPTH} levels. Flatten them where they are written.`);
    sinceTag = 0;
    visitor.open(name, attributes, parser.line + skipped);
  });
  parser.on('closetag', ({ name }) => {
    depth--;
    visitor.close?.(name);
  });
  if (visitor.text) for (const event of ['text', 'cdata'] as const) parser.on(event, visitor.text);
  for await (const chunk of chunks) {
    if ((sinceTag += chunk.length) > MAX_NESTED_RECORD_BYTES)
      throw fail(
        `one value is over ${MAX_NESTED_RECORD_BYTES >> 20} MB long. Shorten it where it is written.`,
      );
    // Templates often leave blank lines above the declaration.
    const text: string = started ? chunk : chunk.trimStart();
    skipped += chunk.slice(0, chunk.length - text.length).split('\n').length - 1;
    started ||= text !== '';
    parser.write(text);
  }
  parser.close();
}
