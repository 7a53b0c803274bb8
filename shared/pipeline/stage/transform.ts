import { inputNames, type NodePlan } from '../../config/plan.js';
import type { Batches, TransformOutput } from '../../config/transform-function.js';
import type { Session } from '../../connectors/connector.js';
import { withoutHidden } from '../../engine/hidden-columns.js';
import { markNamesakes } from '../../engine/relation.js';
import { ConfigurationError, familyError, LakestepError, messageOf } from '../../errors.js';
import { type GuardedQuery, guardQuery } from '../../sql/guard.js';
import { type Input, runQuery } from '../../sql/run-query.js';
import type { Runtime } from '../run/runtime.js';

type Inputs = ReadonlyMap<string, Input>;

async function runFunction(
  runtime: Runtime,
  session: Session,
  reference: string,
  main: Input,
  inputs: Inputs,
): Promise<Input> {
  const transform = await (await import('../run/user-code.js')).loadExport(runtime, reference);
  if (typeof transform !== 'function') throw new ConfigurationError(`${reference} is not a function.`);
  const { relationBatches, relationFromBatches } = await import('../../engine/arrow.js');
  const batchesOf = (input: Input): Batches => {
    let computed: Promise<Batches> | undefined;
    return {
      async *[Symbol.asyncIterator]() {
        if (input) yield* await (computed ??= relationBatches(session.engine, withoutHidden(input)));
      },
    };
  };
  try {
    const output: TransformOutput | undefined = await transform(batchesOf(main), {
      inputs: Object.fromEntries([...inputs].map(([name, input]) => [name, input && batchesOf(input)])),
      params: Object.fromEntries(Object.entries(session.params).map(([name, { value }]) => [name, value])),
      log: session.log,
    });
    if (typeof output !== 'object' || output === null)
      throw new Error('it must return or yield Arrow batches');
    const result = await relationFromBatches(session.engine, 'schema' in output ? [output] : output);
    return result ? markNamesakes(result, [main, ...inputs.values()]) : null;
  } catch (cause) {
    throw (
      familyError(cause) ??
      new LakestepError(`Transform ${reference} failed: ${messageOf(cause)}`, {
        code: 'TRANSFORM_FAILED',
        cause,
      })
    );
  }
}

/** Runs a node's steps in turn. `main` is the node's own read, or else its first dependency. */
export async function runTransform(
  runtime: Runtime,
  session: Session,
  node: NodePlan,
  main: Input,
  dependencies: Inputs,
  runSql: (query: GuardedQuery, inputs: Inputs, step: number) => Promise<Input> = (query, inputs) =>
    runQuery(session.engine, query, inputs),
): Promise<Input> {
  let current = main;
  for (const [at, step] of node.steps.entries()) {
    const names = inputNames(node, at);
    const inputOf = (name: string): Input =>
      name === 'previous' && at > 0
        ? current
        : dependencies.has(name)
          ? (dependencies.get(name) ?? null)
          : main;
    const inputs = new Map(names.map((name) => [name, inputOf(name)]));
    current =
      'sql' in step
        ? await runSql(await guardQuery(step.sql, names), inputs, at)
        : await runFunction(runtime, session, step.function, current, inputs);
  }
  return current;
}
