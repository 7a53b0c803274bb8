import { existsSync, readFileSync } from 'node:fs';
import { relative, resolve, sep } from 'node:path';
import { guardSparkQuery } from '../../databricks/spark-sql.js';
import { guardQuery } from '../../sql/guard.js';
import { isRowWise } from '../../sql/row-wise.js';
import type { SyntaxNode } from '../../sql/syntax-tree.js';
import { inputNames, type Step } from '../plan.js';
import type { NodeConfig, TransformConfig } from '../schema/project.js';
import type { Findings } from './findings.js';
import { requireParams, type Scope } from './scope.js';

type StepConfig = Omit<TransformConfig, 'steps'>;

export interface CheckedTransform {
  steps: Step[];
  /** Whether every step treats each row on its own. Asked only where it matters, as it costs a query. */
  isRowWise(): Promise<boolean>;
  /** Whether such steps can also keep track of each row's file. */
  carriesSource(): Promise<boolean>;
}

function existingFile(file: string, scope: Scope, findings: Findings): string | undefined {
  const path = resolve(scope.root, file);
  if (existsSync(path)) return path;
  findings.error(`file ${file} does not exist (looked for ${path}).`);
  return undefined;
}

function loadStep(config: StepConfig, id: string, scope: Scope, findings: Findings): Step | undefined {
  const { sql, sql_file, function: given } = config;
  if ([sql, sql_file, given].filter((each) => each !== undefined).length !== 1) {
    findings.error('a step has exactly one of "sql", "sql_file" and "function".');
    return undefined;
  }
  if (typeof given === 'function') {
    scope.functions[`#${id}`] = given;
    return { function: `#${id}` };
  }
  if (given !== undefined) {
    const [file = '', exported = 'default'] = given.split('#');
    const path = existingFile(file, scope, findings.at('function'));
    return path === undefined
      ? undefined
      : { function: `${relative(scope.root, path).replaceAll(sep, '/')}#${exported}` };
  }
  if (sql !== undefined) return { sql };
  const path = existingFile(sql_file ?? '', scope, findings.at('sql_file'));
  return path === undefined ? undefined : { sql: readFileSync(path, 'utf8').replace(/^\uFEFF/, '') };
}

export async function checkTransform(
  node: NodeConfig,
  scope: Scope,
  findings: Findings,
): Promise<CheckedTransform> {
  if (!node.transform) return { steps: [], isRowWise: async () => true, carriesSource: async () => true };
  const { steps: listed, dialect, ...single } = node.transform;
  if (listed && Object.keys(single).length > 0)
    findings.error('give "steps", or one of "sql", "sql_file" and "function", not both.');

  const steps: Step[] = [];
  /** Undefined for a step that is not the engine's SQL. */
  const trees: (SyntaxNode | undefined)[] = [];
  for (const [at, config] of (listed ?? [single]).entries()) {
    const here = listed ? findings.at('steps', at) : findings;
    const step = loadStep(
      typeof config === 'string' ? { sql: config } : config,
      `${scope.pipeline}.${node.name}.${at}`,
      scope,
      here,
    );
    if (
      step &&
      'sql' in step &&
      ((typeof config === 'object' && 'dialect' in config && config.dialect) || dialect) === 'spark'
    ) {
      requireParams((await here.attempt(() => guardSparkQuery(step.sql)))?.params ?? [], scope, here);
      steps.push({ ...step, dialect: 'spark' });
      continue;
    }
    const query =
      step && 'sql' in step
        ? await here.attempt(() => guardQuery(step.sql, inputNames(node, at)))
        : undefined;
    if (query) requireParams(query.params, scope, here);
    if (step) steps.push(step);
    trees.push(query?.tree);
  }
  const all = async (test: (tree: SyntaxNode) => boolean | Promise<boolean>): Promise<boolean> =>
    (await Promise.all(trees.map((tree) => tree !== undefined && test(tree)))).every(Boolean);
  return {
    steps,
    isRowWise: () => all(isRowWise),
    carriesSource: () =>
      all(async (tree) => (await import('../../sql/file-columns.js')).canCarrySource(tree)),
  };
}
