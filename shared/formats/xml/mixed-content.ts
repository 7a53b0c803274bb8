// Prose with markup in it, such as `Dose of 10<sup>3</sup> mg`. Its words alone would read "103 mg".
import type { Element } from './elements.js';

const ESCAPES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '"': '&quot;' };

function escaped(text: string, special = /[&<]/g): string {
  return text.replace(special, (character) => ESCAPES[character] ?? character);
}

/** An element's children in the order of the file, each with the text before it, and then the text after the last. */
function pieces({ parts, text }: Element): { before: string; child?: Element }[] {
  const children = [...parts.values()].flat().filter(({ tag }) => tag !== undefined);
  children.sort((a, b) => a.order - b.order);
  return [...children, undefined].map((child, at) => ({
    before: text.slice(children[at - 1]?.offset ?? 0, child?.offset),
    child,
  }));
}

/** Whether text and child elements make one sentence. A value beside its details, as in `12<unit>kg</unit>`, does not. */
export function isMixed(element: Element): boolean {
  if (element.parts.size === 0 || element.text.trim() === '') return false;
  const all = pieces(element);
  const [run, another] = all.filter(({ before }) => before.trim() !== '');
  if (!run || all.length === 1) return false;
  if (another || all.some(({ child }) => /^su[bp]$/.test(child?.tag ?? ''))) return true;
  const spaced =
    (run.child && /\S +$/.test(run.before)) || (run !== all[0] && /^(?: +\S|[.,;:!?])/.test(run.before));
  return Boolean(spaced) && Number.isNaN(Number(run.before));
}

/** What stands between an element's tags. */
export function innerXml(element: Element): string {
  return pieces(element)
    .map(({ before, child }) => escaped(before) + (child ? outerXml(child) : ''))
    .join('');
}

function outerXml(element: Element): string {
  const attributes = Object.entries(element.attributes ?? {}).map(
    ([name, value]) => ` ${name}="${escaped(value, /[&<"]/g)}"`,
  );
  const [start, inner] = [`${element.tag}${attributes.join('')}`, innerXml(element)];
  return inner === '' ? `<${start}/>` : `<${start}>${inner}</${element.tag}>`;
}
