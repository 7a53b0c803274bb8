import type { Command } from 'commander';
import {
  type NodePlan,
  type PipelinePlan,
  type Stage,
  nodeNamed,
  pipelineNamed,
  stagesOf,
} from '../../shared/config/plan.js';
import type { Project } from '../../shared/library/project.js';
import { counted } from '../../shared/message-text.js';
import { type ConfigFlags, projectOf, withConfigFlags, withExamples } from '../flags.js';
import { mermaid } from '../mermaid.js';
import { report } from '../terminal.js';

function describeNode({ task, expect, read, steps, write }: NodePlan): string {
  const address = (spec: { connection?: string; path?: string }): string =>
    [spec.connection, spec.path].filter(Boolean).join(':');
  const parts = [
    task && `run ${task.notebook ?? task.python_file ?? `job ${task.job_id}`}`,
    read &&
      ['read', read.upload ? 'the upload' : address(read), read.format && `(${read.format})`]
        .filter(Boolean)
        .join(' '),
    steps.length > 0 && `transform (${counted(steps.length, 'step')})`,
    expect && 'check',
    write && `${write.mode} ${address(write)} (${write.format})`,
  ];
  return parts.filter(Boolean).join(', ');
}

type ExplainedStage = Stage & { engine: string; reason?: string };

/** A pipeline's stages, each with its engine and, where that was not simply asked for, why. */
async function explainStages(project: Project, pipeline: PipelinePlan): Promise<ExplainedStage[]> {
  const stages: ExplainedStage[] = [];
  for (const stage of stagesOf(pipeline)) {
    const nodes = stage.nodes.map((name) => nodeNamed(pipeline, name));
    const engine = nodes[0]?.engine ?? 'embedded';
    let reason = nodes.map((node) => node.engine_reason).find(Boolean);
    if (engine === 'auto') {
      const { explainAuto } = await import('../../shared/pipeline/stage/spark/explain.js');
      const { runtimeOf } = await import('../../shared/library/runtimes.js');
      reason = await explainAuto(runtimeOf(project), pipeline, stage);
    }
    stages.push({ ...stage, engine, reason });
  }
  return stages;
}

function describePipeline(pipeline: PipelinePlan & { stages: ExplainedStage[] }): string[] {
  const { upload, schedule } = pipeline.trigger;
  return [
    `${pipeline.name} (${counted(stagesOf(pipeline).length, 'stage')} when deployed)`,
    ...(upload ? [`  on upload to ${upload.connection}:${upload.prefix}*${upload.suffix}`] : []),
    ...(schedule ? [`  on schedule ${schedule.cron} (${schedule.timezone})`] : []),
    ...pipeline.nodes.map(
      (node) =>
        `  ${node.name}${node.depends_on.length > 0 ? ` <- ${node.depends_on.join(', ')}` : ''}: ${describeNode(node)}`,
    ),
    ...pipeline.stages
      .filter(({ engine, reason }) => engine !== 'embedded' || reason)
      .map(
        ({ nodes, engine, reason }) =>
          `  engine ${engine} for ${nodes.join(', ')}${reason ? `: ${reason}` : ''}`,
      ),
  ];
}

export function addPlan(program: Command): void {
  const command = withConfigFlags(program.command('plan'))
    .description('show what the config compiles to')
    .argument('[pipeline]', 'only this pipeline')
    .option('--json', 'print the plan itself')
    .option('--mermaid', 'print a Mermaid flowchart')
    .action(async (name: string | undefined, flags: ConfigFlags & { mermaid?: boolean }) => {
      const project = await projectOf(flags);
      const { plan } = project;
      const chosen = name === undefined ? plan.pipelines : [pipelineNamed(plan, name)];
      const pipelines = await Promise.all(
        chosen.map(async (pipeline) => ({ ...pipeline, stages: await explainStages(project, pipeline) })),
      );
      await report(flags, { ...plan, pipelines }, () =>
        flags.mermaid ? mermaid(pipelines, describeNode) : pipelines.flatMap(describePipeline),
      );
    });
  withExamples(command, 'plan', 'plan sales -e prod --json');
}
