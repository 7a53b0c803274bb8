// Columns that a read of files adds after its own, if it is asked to. Users' SQL, code and tables never see them as they are.
import type { Column } from '../schema/types.js';
import { kept, project, type Relation } from './relation.js';

/** The address of each row's file. */
export const SOURCE_COLUMN = '__lakestep_source';
/** What SQL calls `_metadata`: a struct that describes each row's file. */
export const METADATA_COLUMN = '__lakestep_metadata';

export function isHidden({ name }: Pick<Column, 'name'>): boolean {
  return name === SOURCE_COLUMN || name === METADATA_COLUMN;
}

export function withoutHidden(relation: Relation): Relation {
  const columns = relation.columns.filter((column) => !isHidden(column));
  return columns.length === relation.columns.length ? relation : project(relation, columns.map(kept));
}
