import type { Command } from 'commander';
import { type NodePlan, type PipelinePlan, pipelineNamed, stagesOf } from '../../shared/config/plan.js';
import { counted } from '../../shared/phrases.js';
import { type ConfigFlags, projectOf, withConfigFlags, withExamples } from '../flags.js';
import { report } from '../terminal.js';

function describeNode({ name, depends_on, read, steps, write }: NodePlan): string {
  const address = (spec: { connection?: string; path?: string }): string =>
    [spec.connection, spec.path].filter(Boolean).join(':');
  const parts = [
    read && `read ${read.upload ? 'the upload' : address(read)}${read.format ? ` (${read.format})` : ''}`,
    steps.length > 0 && `transform (${counted(steps.length, 'step')})`,
    write && `${write.mode} ${address(write)} (${write.format})`,
  ];
  return `${name}${depends_on.length > 0 ? ` <- ${depends_on.join(', ')}` : ''}: ${parts.filter(Boolean).join(', ')}`;
}

function describePipeline(pipeline: PipelinePlan): string[] {
  const { upload, schedule } = pipeline.trigger;
  return [
    `${pipeline.name} (${counted(stagesOf(pipeline).length, 'stage')} when deployed)`,
    ...(upload ? [`  on upload to ${upload.connection}:${upload.prefix}*${upload.suffix}`] : []),
    ...(schedule ? [`  on schedule ${schedule.cron} (${schedule.timezone})`] : []),
    ...pipeline.nodes.map((node) => `  ${describeNode(node)}`),
  ];
}

export function addPlan(program: Command): void {
  const command = withConfigFlags(program.command('plan'))
    .description('show what the config compiles to')
    .argument('[pipeline]', 'only this pipeline')
    .option('--json', 'print the plan itself')
    .action(async (name: string | undefined, flags: ConfigFlags) => {
      const { plan } = await projectOf(flags);
      const chosen = name === undefined ? plan.pipelines : [pipelineNamed(plan, name)];
      const pipelines = chosen.map((pipeline) => ({ ...pipeline, stages: stagesOf(pipeline) }));
      await report(flags, { ...plan, pipelines }, () => chosen.flatMap(describePipeline));
    });
  withExamples(command, 'plan', 'plan sales -e prod --json');
}
