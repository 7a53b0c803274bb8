import { createReadStream } from 'node:fs';
import { ConfigurationError } from '../../errors.js';
import { suggestion } from '../../message-text.js';
import type { SourceFile } from '../format.js';
import { malformed } from '../malformed.js';
import { MAX_NESTED_RECORD_BYTES } from '../records/record-limits.js';
import type { XmlReadOptions } from './format.js';
import { type XmlVisitor, localName, parseXml } from './parse.js';

const SHOWN_NAMES = 1000;
/** What an element or an attribute weighs against the limit on a row's size, besides its text. */
const ELEMENT_BYTES = 128;
export const SMALLER_ROWS = 'Set the option "rowTag" to the elements within it that are the rows.';

/** An element, or an attribute, inside a row. */
export interface Element {
  text: string;
  nil: boolean;
  preserve: boolean;
  /** Attributes, under their prefix, and child elements. */
  parts: Map<string, Element[]>;
  /** Of a child element: its name and attributes as they are written. */
  tag: string | undefined;
  attributes: Record<string, string> | undefined;
  /** Its place in its parent's text, and a number that grows through the row. */
  offset: number;
  order: number;
}

function parse(file: SourceFile, visitor: XmlVisitor): Promise<void> {
  return parseXml(createReadStream(file.path, 'utf8'), file.uri, visitor);
}

/** The name of the root's children, where they can only be the rows. Undefined for a root without any. */
export async function detectRowTag(file: SourceFile): Promise<string | undefined> {
  const [children, grandchildren] = [new Map<string, number>(), new Map<string, number>()];
  let depth = 0;
  await parse(file, {
    open(name) {
      const names = [children, grandchildren][depth++ - 1];
      if (names && names.size < SHOWN_NAMES) names.set(name, (names.get(name) ?? 0) + 1);
    },
    close: () => depth--,
  });
  const [[name, count] = [], other] = children;
  // One element around a list may be the only row, or just a wrapper of the rows.
  const wraps = count === 1 && grandchildren.size === 1 && ([...grandchildren.values()][0] ?? 0) > 1;
  if (!other && !wraps) return name;
  const names = [...new Set([...children.keys(), ...grandchildren.keys()])].slice(0, 20).join(', ');
  throw new ConfigurationError(
    `Cannot tell which elements of ${file.uri} are its rows. Set the option "rowTag"; it has ${names}.`,
  );
}

/** Most elements have no parts, and a map for each would double a row's memory. */
const NO_PARTS = new Map<string, Element[]>();

function newElement(text: string, preserve: boolean, offset: number): Element {
  return {
    text,
    nil: false,
    preserve,
    parts: NO_PARTS,
    tag: undefined,
    attributes: undefined,
    offset,
    order: 0,
  };
}

function add(parent: Element, name: string, text = ''): Element {
  const element = newElement(text, parent.preserve, parent.text.length);
  if (parent.parts === NO_PARTS) parent.parts = new Map();
  if (parent.parts.get(name)?.push(element) === undefined) parent.parts.set(name, [element]);
  return element;
}

/** Visits each outermost `rowTag` element. */
export async function visitRows(
  file: SourceFile,
  rowTag: string,
  { attributePrefix, ignoreNamespace }: XmlReadOptions,
  visit: (row: Element, line: number, size: number) => void,
): Promise<void> {
  const open: Element[] = [];
  const others = new Set<string>();
  const named = (name: string): string => (ignoreNamespace ? localName(name) : name);
  let [rows, start, size, content] = [0, 0, 0, false];
  const grow = (bytes: number): void => {
    if ((size += bytes) > MAX_NESTED_RECORD_BYTES)
      throw malformed(
        file.uri,
        start,
        `one row is over ${MAX_NESTED_RECORD_BYTES >> 20} MB, where each element counts ${ELEMENT_BYTES} bytes. ${SMALLER_ROWS}`,
      );
  };
  await parse(file, {
    open(name, attributes, line) {
      const parent = open.at(-1);
      if (!parent && name !== rowTag && localName(name) !== rowTag) {
        content ||= others.size > 0 && Object.keys(attributes).length > 0;
        if (others.size < SHOWN_NAMES) others.add(name);
        return;
      }
      if (!parent) [start, size] = [line, 0];
      const element = parent ? add(parent, named(name)) : newElement('', false, 0);
      grow(ELEMENT_BYTES);
      element.tag = name;
      element.order = size;
      for (const key in attributes) {
        element.attributes = attributes;
        const value = attributes[key] ?? '';
        if (key === 'xml:space') element.preserve = value === 'preserve';
        else if (key.endsWith(':nil')) element.nil = value === 'true' || value === '1';
        else if (!/^xmlns(:|$)/.test(key)) add(element, attributePrefix + named(key), value).preserve = true;
        grow(ELEMENT_BYTES + value.length);
      }
      open.push(element);
    },
    text(text) {
      const element = open.at(-1);
      content ||= !element && text.trim() !== '';
      if (!element) return;
      element.text += text;
      grow(text.length);
    },
    close() {
      const element = open.pop();
      if (!element || open.length > 0) return;
      rows++;
      visit(element, start, size);
    },
  });
  // Bare wrappers are a file without rows. With values in them, the tag is more likely wrong.
  if (rows === 0 && content)
    throw new ConfigurationError(
      `${file.uri} has no element "${rowTag}", which "rowTag" names.${suggestion(rowTag, [...others])}`,
    );
}
