import type { NodePlan, PipelinePlan } from '../shared/config/plan.js';

/** Inside quotes, Mermaid takes `#nn;` for any character, so a label can never be markup. */
function label(text: string): string {
  return `"${text.replace(/[^\w .,:/*()-]/gu, (character) => `#${character.codePointAt(0)};`)}"`;
}

export function mermaid(pipelines: readonly PipelinePlan[], describe: (node: NodePlan) => string): string[] {
  const subgraph = ({ name, nodes }: PipelinePlan, index: number): string[] => {
    const id = (node: string): string => `p${index}n${nodes.findIndex((each) => each.name === node)}`;
    return [
      `  subgraph p${index}[${label(name)}]`,
      ...nodes.map((node) => `    ${id(node.name)}[${label(`${node.name}: ${describe(node)}`)}]`),
      ...nodes.flatMap((node) => node.depends_on.map((source) => `    ${id(source)} --> ${id(node.name)}`)),
      '  end',
    ];
  };
  return ['flowchart LR', ...pipelines.flatMap(subgraph)];
}
