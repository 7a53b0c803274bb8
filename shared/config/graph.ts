import { suggestion } from '../message-text.js';
import type { Findings } from './checks/findings.js';

interface Vertex {
  name: string;
  depends_on: string[];
}

/** Checks names and dependencies, and returns the nodes in an order in which they can run. */
export function orderNodes<T extends Vertex>(nodes: readonly T[], findingsOf: (node: T) => Findings): T[] {
  const byName = new Map<string, T>();
  for (const node of nodes) {
    const twin = [...byName.keys()].some((name) => name.toLowerCase() === node.name.toLowerCase());
    if (twin) findingsOf(node).at('name').error(`two nodes are named "${node.name}".`);
    else byName.set(node.name, node);
  }
  const ordered = new Set<T>();
  function visit(node: T, trail: string[]): void {
    if (ordered.has(node)) return;
    const path = [...trail, node.name];
    for (const name of node.depends_on) {
      const dependency = byName.get(name);
      const findings = findingsOf(node).at('depends_on');
      if (!dependency)
        findings.error(`there is no node "${name}" to depend on.${suggestion(name, [...byName.keys()])}`);
      else if (path.includes(name))
        findings.error(
          `these nodes form a cycle: ${[...path.slice(path.indexOf(name)), name].join(' -> ')}.`,
        );
      else visit(dependency, path);
    }
    ordered.add(node);
  }
  for (const node of byName.values()) visit(node, []);
  return [...ordered];
}
