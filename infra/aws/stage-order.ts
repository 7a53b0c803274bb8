import type { Stage } from '../../shared/config/plan.js';

/** Steps in turn. Each is one stage, or several branches side by side. */
export type Sequence = (Stage | Sequence[])[];

/** The groups of stages that no dependency joins. */
function components(stages: readonly Stage[]): Stage[][] {
  let groups: Set<string>[] = [];
  for (const { name, depends_on } of stages) {
    const joined = groups.filter((group) => depends_on.some((each) => group.has(each)));
    groups = [
      ...groups.filter((group) => !joined.includes(group)),
      new Set([name, ...joined.flatMap((group) => [...group])]),
    ];
  }
  return groups.map((group) => stages.filter(({ name }) => group.has(name)));
}

/** The stages to run before all the others. */
function cutOf(stages: readonly Stage[]): Stage[] {
  const ancestors = new Map<string, Set<string>>();
  for (const { name, depends_on } of stages) {
    const own = depends_on.filter((each) => ancestors.has(each));
    ancestors.set(name, new Set(own.flatMap((each) => [each, ...(ancestors.get(each) ?? [])])));
  }
  for (let at = 1; at < stages.length; at++) {
    const before = stages.slice(0, at);
    if (stages.slice(at).every(({ name }) => before.every((each) => ancestors.get(name)?.has(each.name))))
      return before;
  }
  // No cut is free, as in a graph shaped like an N. Some stage then waits for a root that it does not need.
  return stages.filter(({ name }) => ancestors.get(name)?.size === 0);
}

/** Any graph of stages, given in a valid order, as the nested sequences and branches that the States Language has. */
export function orderStages(stages: readonly Stage[]): Sequence {
  if (stages.length <= 1) return [...stages];
  const groups = components(stages);
  if (groups.length > 1) return [groups.map(orderStages)];
  const first = cutOf(stages);
  return [...orderStages(first), ...orderStages(stages.filter((stage) => !first.includes(stage)))];
}
