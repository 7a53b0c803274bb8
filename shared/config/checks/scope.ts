import type { Connection } from '../../connectors/connections.js';
import { suggestion } from '../../message-text.js';
import type { PathReference, Stores } from '../../storage/stores.js';
import type { PipelineConfig } from '../schema/project.js';
import type { Findings } from './findings.js';

/** What the checks of any pipeline may look at. */
export interface ProjectScope {
  root: string;
  production: boolean;
  modelRegistry?: PathReference;
  connections: Record<string, Connection>;
  /** This includes connections whose own config is invalid, so that one mistake gives one error. */
  connectionNames: string[];
  /** For addresses only: validation opens nothing. */
  stores: Stores;
  /** Each plugin's `file#export` by name. */
  plugins: Record<string, string>;
  /** Collects the functions and plugins that a TypeScript config gives directly. */
  functions: Record<string, unknown>;
}

/** What the checks of a node may look at. */
export interface Scope extends ProjectScope, Pick<PipelineConfig, 'pipeline' | 'trigger'> {
  paramNames: string[];
}

export function requireParams(names: readonly string[], scope: Scope, findings: Findings): void {
  for (const name of names.filter((each) => !scope.paramNames.includes(each))) {
    findings.error(
      `parameter "${name}" is not declared in the pipeline's "params".${suggestion(name, scope.paramNames)}`,
    );
  }
}

/** The connection of that name. Notes an error if none is declared. */
export function requireConnection(
  name: string,
  scope: ProjectScope,
  findings: Findings,
): Connection | undefined {
  if (!scope.connectionNames.includes(name)) {
    findings
      .at('connection')
      .error(`there is no connection "${name}".${suggestion(name, scope.connectionNames)}`);
  }
  return Object.hasOwn(scope.connections, name) ? scope.connections[name] : undefined;
}
