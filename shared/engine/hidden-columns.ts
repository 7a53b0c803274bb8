// Columns that a read of files adds after its own, if it is asked to. Users' SQL, code and tables never see them as they are.
import type { Column } from '../schema/types.js';
import { kept, project, type Relation } from './relation.js';

/** The address of each row's file. */
export const SOURCE_COLUMN = '__lakestep_source';
/** What SQL calls `_metadata`: a struct that describes each row's file. */
export const METADATA_COLUMN = '__lakestep_metadata';
/** From a read of text: what it has rescued of each row, as JSON. The read passes it on as `RESCUED_DATA`. */
export const RESCUED_COLUMN = '__lakestep_rescued';
/** Not hidden: the fields of a row that its table did not expect, as a JSON object. */
export const RESCUED_DATA = '_rescued_data';

export function isHidden({ name }: Pick<Column, 'name'>): boolean {
  return name === SOURCE_COLUMN || name === METADATA_COLUMN || name === RESCUED_COLUMN;
}

export function withoutHidden(relation: Relation): Relation {
  const columns = relation.columns.filter((column) => !isHidden(column));
  return columns.length === relation.columns.length ? relation : project(relation, columns.map(kept));
}
